/**
 * What a parser enforces, said in JSON Schema for the OpenAPI document. It validates nothing, so a refusal keeps
 * the parser's own words. The patterns have no flags or lookaheads, which other languages' validators lack.
 */
import type { z } from 'zod';
import { LIMITS } from '../limits.js';
import { SEGMENT_CHARACTER } from '../names/capabilities.js';
import { RESERVED_IDS } from '../names/names.js';
import { YEAR_10000 } from '../time/format.js';

/** `as` stands in for a schema that takes more forms than HTTP needs. */
type Bounds = { as?: z.ZodType; keywords?: object };

export function bounded<S extends z.ZodType>(schema: S, keywords: object): S {
  return documented(schema, { keywords });
}

export function documentedAs<S extends z.ZodType>(schema: S, as: z.ZodType): S {
  return documented(schema, { as });
}

export function anyRequired(...names: string[]): object {
  return { anyOf: names.map((name) => ({ required: [name] })) };
}

export function boundsOf(schema: z.core.$ZodType): Bounds {
  return (schema._zod.def as { bounds?: Bounds }).bounds ?? {};
}

/** They go in the schema's definition. Zod's metadata would also reach the MCP tools, where models want few keywords. */
function documented<S extends z.ZodType>(schema: S, bounds: Bounds): S {
  const def = { ...schema.def, bounds: { ...boundsOf(schema), ...bounds } };
  return schema.clone(def, { parent: true });
}

function anyCase(word: string): string {
  return word.replace(/[a-z]/g, (letter) => `[${letter.toUpperCase()}${letter}]`);
}

const idOf = (length: number): string => `[A-Za-z0-9][A-Za-z0-9._-]{0,${length - 1}}`;
const LABEL = '[A-Za-z0-9]([A-Za-z0-9-]{0,61}[A-Za-z0-9])?';
const ORG = `${LABEL}(\\.${LABEL})*`;
const RESERVED_OR_LONG = `^(${[...RESERVED_IDS].map(anyCase).join('|')})(@|$)|@.{254}`;
const CONTROL = '\\x00-\\x1f\\x7f-\\x9f';
const HOST = `${anyCase('https')}?://[^/?#@\\s]+`;
const DATE = '(19[7-9]\\d|[2-9]\\d{3})-(0[1-9]|1[0-2])-(0[1-9]|[12]\\d|3[01])';
const HOUR_MINUTE = '([01]\\d|2[0-3]):[0-5]\\d';

export const BOUNDS = {
  agentName: { pattern: `^${idOf(128)}(@${ORG})?$`, not: { pattern: RESERVED_OR_LONG } },
  callerName: { pattern: `^(${idOf(128)}(@${ORG})?|app:${idOf(128)})$`, not: { pattern: RESERVED_OR_LONG } },
  redirect: { pattern: '^[A-Za-z][A-Za-z0-9+.-]*:[!"$-~]+$' },
  grantTarget: {
    pattern: `^(${idOf(128)}(@${ORG})?|(${idOf(127)})?\\*@${ORG}|app:(${idOf(128)}|(${idOf(127)})?\\*))$`,
    not: { pattern: RESERVED_OR_LONG },
  },
  actingFor: {
    pattern: `^(\\*|[^\\s*${CONTROL}]([^${CONTROL}]*[^\\s*${CONTROL}])?)$`,
    maxLength: LIMITS.nameLength,
  },
  period: { pattern: '^[1-9]\\d{0,7}[smhdw]$', examples: ['1h'] },
  org: { pattern: `^${ORG}$`, maxLength: 253 },
  witness: { pattern: `^(${ORG}|[^+]+\\+[^+]+\\+.+)$` },
  orgPattern: { pattern: `^(\\*|(\\*\\.)?${ORG})$`, not: { pattern: '^(\\*\\.)?[^*].{253}' } },
  capability: {
    pattern: `^(${SEGMENT_CHARACTER}+:){0,${LIMITS.capabilitySegments - 1}}(${SEGMENT_CHARACTER}+|${SEGMENT_CHARACTER}*\\*)$`,
    maxLength: LIMITS.nameLength,
  },
  label: { pattern: `^[^\\s${CONTROL}]([^${CONTROL}]*[^\\s${CONTROL}])?$` },
  resource: { not: { pattern: '\\*[\\s\\S]|\\\\|(^|[/:])\\.\\.?($|[/;?#])|%(2[EeFf5]|5[Cc]|00)' } },
  fingerprint: { pattern: `^\\s*(${anyCase('sha256')}:)?[0-9A-Fa-f]{64}\\s*$` },
  // 32 bytes in base64, which is the shortest form.
  keyText: { minLength: 43 },
  url: { pattern: `^${HOST}([/?][^#]*)?$` },
  nodeUrl: { pattern: `^${HOST}(/[^?#]*)?$` },
  eventName: { pattern: '^[a-z._]{0,64}\\*?$', minLength: 1 },
  cursor: { pattern: '^[\\w-]*$' },
  timeText: {
    pattern: `^\\s*(\\d+(\\.\\d+)?|${DATE}[Tt ]${HOUR_MINUTE}:[0-5]\\d(\\.\\d+)?([Zz]|[+-]${HOUR_MINUTE}))\\s*$`,
  },
  timeNumber: { minimum: 0, exclusiveMaximum: YEAR_10000 },
} as const;
