import type { Timeline } from './time.js';

/** What happened in a run, and which rules it broke. */
export class Ledger {
  readonly tally: Record<string, number> = {};
  readonly violations: { rule: string; detail: string }[] = [];

  constructor(private readonly time: Timeline) {}

  count(what: string) {
    this.tally[what] = (this.tally[what] ?? 0) + 1;
  }

  violate(rule: string, detail: string) {
    this.violations.push({ rule, detail: `at ${this.time.now.toFixed(1)} ms, ${detail}` });
  }
}
