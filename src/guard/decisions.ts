/** Records each decision: in the log, the metrics and the node's activity counts. */
import type { Door } from '../client/door.js';
import { RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import type { Logger } from '../core/ports/logger.js';
import { type Trace, traceIdOf } from '../core/trace.js';
import type { Refusal } from './answers.js';
import type { Head } from './head.js';

export type Verdict = 'allowed' | 'refused' | 'cut';

export class Decisions {
  readonly counts: Record<Verdict, number> = { allowed: 0, refused: 0, cut: 0 };
  failures = 0;

  constructor(
    private readonly door: Door,
    private readonly logger: Logger,
  ) {}

  /** An error's text is left out, since it can quote a query or an argument. */
  record(
    verdict: Verdict,
    head: Partial<Head>,
    agent: string | undefined,
    capability: string | undefined,
    refusal?: Refusal,
  ): void {
    this.counts[verdict] += 1;
    if (agent !== undefined) this.door.record(agent, capability ?? '', verdict);
    this.logger.info(
      {
        verdict,
        trace_id: traceIdOf(head.trace),
        agent,
        capability,
        method: head.method,
        path: head.path?.slice(0, LIMITS.nameLength),
        status: refusal?.status,
        code: refusal?.error.code,
        why: refusal?.error.extra.why ?? refusal?.error.extra.reason,
      },
      'decision',
    );
  }

  /** For a call that the service, or the guard itself, could not complete. */
  failed(agent: string | undefined, cause: unknown, trace: Trace | undefined): void {
    this.failures += 1;
    const { code, name, stack = '' } = Object(cause) as NodeJS.ErrnoException;
    const isExpected = cause instanceof RegistryError || code !== undefined;
    const at = isExpected ? undefined : /^ +at (.*)/m.exec(stack)?.[1];
    this.logger.warn({ agent, trace_id: traceIdOf(trace), cause: code ?? name, at }, 'a call failed');
  }
}
