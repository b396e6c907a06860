/** Writes each decision to the guard's log, and counts it for the metrics. */

import type { Decision, Ruling } from '../core/access/decision.js';
import { nameOf, type Principal } from '../core/access/principal.js';
import { resourcesIn } from '../core/calls/describe.js';
import type { CallVerdict } from '../core/calls/record.js';
import { RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import type { Logger } from '../core/ports/logger.js';
import { type Trace, traceIdOf } from '../core/trace.js';
import { refusalFor } from './answers.js';
import type { Head } from './head.js';

export class DecisionLog {
  readonly counts: Record<CallVerdict, number> = { allowed: 0, refused: 0, cut: 0 };
  failures = 0;

  constructor(private readonly logger: Logger) {}

  /** One line for each call in the request. A call that is refused only because of another has that one's cause. */
  write(verdict: CallVerdict, head: Head, { principal, rulings, refusal }: Decision): void {
    if (rulings.length === 0) this.#line(verdict, head, principal, undefined, refusal);
    for (const ruling of rulings) this.#line(verdict, head, principal, ruling, ruling.refusal ?? refusal);
  }

  writeStranger(head: Partial<Head>, refusal: RegistryError): void {
    this.#line('refused', head, undefined, undefined, refusal);
  }

  /** An error's text is left out, since it can quote a query or an argument. */
  #line(
    verdict: CallVerdict,
    head: Partial<Head>,
    caller: Principal | undefined,
    ruling: Ruling | undefined,
    refusal: RegistryError | undefined,
  ): void {
    this.counts[verdict] += 1;
    const resources = ruling ? resourcesIn(ruling.want) : [];
    this.logger.info(
      {
        verdict,
        trace_id: traceIdOf(head.trace),
        agent: caller && nameOf(caller),
        person: caller?.person,
        capability: ruling?.want.capability,
        tool: shortened(ruling?.want.recorded?.tool),
        resource: shortened(resources[0]),
        resources: resources.length > 1 ? resources.length : undefined,
        grant_id: ruling?.right?.grant_id,
        method: head.method,
        // What follows a semicolon may be a session's ID.
        path: shortened(head.path)?.replace(/;[^/]+/g, ';'),
        status: refusal && refusalFor(refusal).status,
        code: refusal?.code,
        why: refusal?.extra.why ?? refusal?.extra.reason,
      },
      'decision',
    );
  }

  cancelledTask(agent: string, trace: Trace | undefined): void {
    this.logger.info({ agent, trace_id: traceIdOf(trace) }, 'a task is being cancelled');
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

function shortened(text: string | undefined): string | undefined {
  return text?.slice(0, LIMITS.nameLength).toWellFormed();
}
