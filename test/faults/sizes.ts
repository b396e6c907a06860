/** `npm run test:faults` sets this. `npm run test:slow` runs the short sizes. */
const IS_FULL = process.env.AGENT_REGISTRY_TEST_FAULTS === 'full';

/** `AGENT_REGISTRY_TEST_<name>` if it is set, or else the size for this kind of run. */
export function size(name: string, { short, full }: { short: number; full: number }) {
  const variable = `AGENT_REGISTRY_TEST_${name}`;
  const value = Number(process.env[variable] ?? (IS_FULL ? full : short));
  if (Number.isInteger(value) && value > 0) return value;
  throw new Error(`${variable} must be a whole number above 0`);
}

/** Prints what a test measured, as one line. */
export function report(test: string, counts: Record<string, number | string>) {
  const pairs = Object.entries(counts).map(([name, value]) => `${name}=${value}`);
  process.stdout.write(`[${test}] ${pairs.join(' ')}\n`);
}
