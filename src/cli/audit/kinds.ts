/** An auditor holds several kinds of JSON file. If the wrong kind is given, the refusal says which it is. */
import { decodeText } from '../../core/encoding/bytes.js';
import { isObject } from '../../core/encoding/json.js';
import { parseJsonText } from '../../core/text/json-file.js';
import { parseLine } from '../../log/look-ahead.js';
import { badInput } from '../exit.js';
import { readFile } from '../input.js';

const ADVICE = {
  export: 'This is an export. Check it with `agent-registry audit verify FILE`.',
  evidence: 'This is evidence. Check it with `agent-registry audit verify --evidence FILE`.',
  receipt: 'This is a receipt. Check it with `agent-registry audit verify --receipt FILE`.',
  calls: 'This is evidence of calls. Check it with `agent-registry audit verify --calls FILE`.',
  state: 'This is the state of an earlier audit. Give it as --state FILE, beside the log.',
  keys: "This holds a node's keys. Give it as --keys FILE, beside a slice of its log.",
};
type Kind = keyof typeof ADVICE;

function kindOf(value: unknown): Kind | undefined {
  if (!isObject(value)) return undefined;
  if (value.type === 'receipt' || isObject(value.receipt)) return 'receipt';
  if (value.type === 'audit-state') return 'state';
  if (value.type === 'call-evidence') return 'calls';
  if ('previous_hash' in value) return 'export';
  if ('earlier' in value) return 'evidence';
  return 'first_root' in value ? 'keys' : undefined;
}

/** `value` is a whole file or its first line. What is of no known kind is left for its reader to refuse. */
export function refuseOtherKinds(value: unknown, ...wanted: Kind[]): void {
  const kind = kindOf(value);
  if (kind && !wanted.includes(kind)) throw badInput(ADVICE[kind]);
}

export function readAuditJson(path: string, wanted: Kind): Promise<unknown> {
  return readFile(path, (bytes) => {
    const text = decodeText(bytes);
    refuseOtherKinds(parseLine(text.trimStart().split('\n', 1)[0] as string, 0).value, wanted);
    const value = parseJsonText(text);
    refuseOtherKinds(value, wanted);
    return value;
  });
}
