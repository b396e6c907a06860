/** Events and log entries, one to a line. */
import type { Event } from '../client/index.js';
import type { Entry } from '../core/log/entry.js';
import { printable } from './output.js';

export type EventRow = Pick<
  Event,
  'seq' | 'timestamp' | 'type' | 'subject' | 'authenticated_as' | 'reason'
> & {
  authority?: Entry['authority'];
  /** What changed, where the type and the subject do not say. */
  detail?: string;
};

/** One long subject must not push every other row out of sight. */
const WIDEST_SUBJECT = 96;

/** A stream has no end to measure, so its columns widen to fit what has been seen, and never narrow. */
export class EventColumns {
  #type = 18;
  #subject = 24;

  fit({ type, subject }: EventRow): void {
    this.#type = Math.max(this.#type, type.length);
    this.#subject = Math.max(this.#subject, Math.min(printable(subject).length, WIDEST_SUBJECT));
  }

  line(row: EventRow): string {
    this.fit(row);
    const { seq, timestamp, type, subject, detail, reason } = row;
    const what = `${type.padEnd(this.#type)} ${printable(subject).padEnd(this.#subject)} by ${actorOf(row)}`;
    return `${String(seq).padStart(6)}  ${timestamp}  ${what}${detail ? ` (${detail})` : ''}${reason ? `: ${reason}` : ''}`;
  }
}

/** A person may choose their own name at an issuer, so the subject is always shown too. */
function actorOf({ authenticated_as, authority }: EventRow): string {
  if (!authority) return authenticated_as;
  const role = authority.owner ? `${authority.role} for ${authority.owner}` : authority.role;
  return `${authenticated_as} [${authority.name ? `${printable(authority.name)}, ` : ''}${role}]`;
}
