import { z } from 'zod';
import { boundsOf } from '../core/api/bounds.js';
import { AgentName, Org } from '../core/api/fields.js';
import { OPERATIONS, type Operation, type OperationId, routeOf } from '../core/api/operations.js';
import { IDEMPOTENCY_KEY } from '../core/api/repeats.js';
import { Problem } from '../core/api/replies.js';
import { Packet, PROTOCOL_VERSION } from '../core/federation/messages.js';
import { FEDERATION } from '../core/federation/operations.js';
import { NDJSON } from './replies.js';

type Schema = z.core.JSONSchema.BaseSchema;

function schemaOf(schema: z.ZodType, io: 'input' | 'output'): Schema {
  const { $schema: _dialect, ...rest } = z.toJSONSchema(schema, {
    io,
    override: io === 'input' ? addBounds : undefined,
  });
  return rest;
}

function addBounds({ zodSchema, jsonSchema }: { zodSchema: z.core.$ZodType; jsonSchema: Schema }): void {
  const { as, keywords } = boundsOf(zodSchema);
  if (as) delete jsonSchema.anyOf;
  Object.assign(jsonSchema, as && schemaOf(as, 'input'), keywords);
}

/** Any other `{id}` is only looked up, so the worst that it can be is missing. */
function idIn(path: string): z.ZodType {
  if (/^\/v1\/(registry|identity)\//.test(path)) return AgentName;
  return path.startsWith('/v1/peers/') ? Org : z.string();
}

const ACCESS: Record<Operation['access'], string> = {
  anyone: 'Open to anyone.',
  public: 'Needs a token or a JWT, unless reads are open or the agent is public.',
  reader: 'Needs a token or a JWT, unless reads are open.',
  signed: 'Needs signatures in the body, an admin token, or both.',
  agent: "Takes the agent's JWT, and optionally a token in Agent-Delegation.",
  records:
    "Needs an admin, a responder or an auditor. An owner sees its agents', and an agent or a person its own.",
  person: "Needs a person's own JWT, from the issuer that has people.",
  admin: 'Needs an admin token.',
};

/** An empty requirement says that the token may be left out. */
function securityOf({ access }: Operation): object[] {
  if (access === 'anyone') return [];
  return ['agent', 'records', 'person', 'admin'].includes(access) ? [{ bearer: [] }] : [{ bearer: [] }, {}];
}

function parametersOf({ query, streams, creates }: Operation, path: string): object[] {
  const { properties = {}, required = [] } = query ? schemaOf(query, 'input') : {};
  return [
    ...(path.includes('{id}')
      ? [{ name: 'id', in: 'path', required: true, schema: schemaOf(idIn(path), 'input') }]
      : []),
    ...(streams ? [{ name: 'Last-Event-ID', in: 'header', required: false, schema: properties.after }] : []),
    ...(creates
      ? [
          {
            name: 'Idempotency-Key',
            in: 'header',
            required: false,
            schema: { type: 'string', pattern: IDEMPOTENCY_KEY.source },
          },
        ]
      : []),
    ...Object.entries(properties).map(([name, schema]) => ({
      name,
      in: 'query',
      required: required.includes(name),
      schema,
    })),
  ];
}

function describe(operationId: string, operation: Operation, path: string): object {
  const schema = schemaOf(operation.reply, 'output');
  const type = operation.streams
    ? 'text/event-stream'
    : schema.type === 'string'
      ? 'text/plain'
      : 'application/json';
  const parameters = parametersOf(operation, path);
  const takes = (name: string): boolean =>
    parameters.some((parameter) => 'name' in parameter && parameter.name === name);
  const content = {
    [type]: { schema },
    ...((takes('confirm') || operation.confirms) && { [NDJSON]: {} }),
    ...(operation.yaml && { 'application/yaml': { schema } }),
  };
  return {
    operationId,
    summary: operation.summary,
    description: ACCESS[operation.access],
    security: securityOf(operation),
    parameters,
    requestBody: operation.body && {
      required: !operation.body.safeParse({}).success,
      content: { 'application/json': { schema: schemaOf(operation.body, 'input') } },
    },
    responses: {
      [operation.creates ? 201 : 200]: { description: 'Done.', content },
      ...(operation.mayWait && { 202: { description: 'Waiting for approval.', content } }),
      default: { $ref: '#/components/responses/Problem' },
    },
  };
}

export async function openApiDocument(url: string): Promise<object> {
  const paths: Record<string, Record<string, object>> = {};
  const add = async (method: string, path: string, id: string, operation: Operation): Promise<void> => {
    // Each gets a turn of the event loop, since all the schemas together take several times what one request may.
    await new Promise(setImmediate);
    paths[path] = { ...paths[path], [method.toLowerCase()]: describe(id, operation, path) };
  };
  for (const id of Object.keys(OPERATIONS) as OperationId[]) {
    const { methods, path } = routeOf(id);
    for (const [index, method] of methods.entries())
      await add(method, path, index === 0 ? id : `${id}By${method}`, OPERATIONS[id]);
  }
  for (const op of Object.keys(FEDERATION)) {
    const summary = `Node to node: ${op}, in protocol version ${PROTOCOL_VERSION}`;
    await add('POST', `/v1/federation/${op}`, `federation-${op}`, {
      summary,
      route: '',
      access: 'anyone',
      body: Packet,
      reply: Packet,
    });
  }
  return {
    openapi: '3.1.0',
    info: { title: 'agent-registry', version: '1' },
    servers: [{ url }],
    paths,
    components: {
      securitySchemes: { bearer: { type: 'http', scheme: 'bearer' } },
      responses: {
        Problem: {
          description: 'An RFC 9457 problem.',
          content: { 'application/problem+json': { schema: schemaOf(Problem, 'output') } },
        },
      },
    },
  };
}
