import { AjvJsonSchemaValidator } from '@modelcontextprotocol/server/validators/ajv';

/** Ajv, as the MCP SDK ships it. The check gives what is wrong with a value, or undefined. */
export function schemaCheck(schema: object): (value: unknown) => string | undefined {
  const check = ajv.getValidator(schema);
  return (value) => check(value).errorMessage;
}

const ajv = new AjvJsonSchemaValidator();
