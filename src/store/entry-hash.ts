/** Canonical JSON has an entry's hash near its start. No member before it has one, and a quote in a string is escaped. */
const HASH = /"hash":"(sha256:[0-9a-f]{64})"/;

/** Finds the hash without parsing the entry. `end` is where the text after it begins. */
export function findHash(json: string): { hash: string; end: number } | undefined {
  const found = HASH.exec(json);
  return found ? { hash: found[1] as string, end: found.index + found[0].length } : undefined;
}
