/** Takes doors' reports in. Those that wait together share a commit. */
import type { CallReport, SentCallReport } from '../../core/calls/report.js';
import { OVERLOADED, quote, RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import type { CallsDraft } from '../stored/draft.js';
import { KEYS } from '../stored/layout.js';
import type { CallLedger } from '../stored/ledger.js';
import { type DoorStream, requireRoomForStream, streamIn, streamsThatAre } from '../stored/streams.js';
import type { CallsWriter } from '../stored/writer.js';
import { type CheckedItem, checkItem } from './items.js';
import {
  type AppliedReport,
  applyReport,
  type CheckedReport,
  keysOfReport,
  requireAcceptable,
} from './report.js';

export interface ReportSender {
  /** The credential, as the log would name it. */
  reporter: string;
  /** The one service that the credential is confined to, if it is. */
  service?: string;
}

interface WaitingReport {
  report: CheckedReport;
  resolve(applied: AppliedReport): void;
  reject(error: unknown): void;
}

export class ReportIntake {
  readonly #waiting: WaitingReport[] = [];
  /** The items of all reports that have yet to be answered, and one more for each report. */
  #held = 0;
  #draining: Promise<void> | undefined;

  constructor(
    private readonly org: string,
    private readonly ledger: CallLedger,
    private readonly writer: CallsWriter,
  ) {}

  /** Resolves once the report is on disk. */
  async take(sent: SentCallReport, sender: ReportSender): Promise<AppliedReport> {
    const { org, ledger } = this;
    const service = serviceOf(sent, sender.service);
    const weight = sent.items.length + 1;
    if (this.#held + weight > LIMITS.waitingReportItems) throw OVERLOADED;
    this.#held += weight;
    try {
      const items: CheckedItem[] = [];
      for (const item of sent.items) {
        if (ledger.pacer.isDue) await ledger.pacer.waitInLine();
        items.push(checkItem(item, org));
      }
      const report = { ...sent, items, org, service, reporter: sender.reporter };
      return await new Promise((resolve, reject) => {
        this.#waiting.push({ report, resolve, reject });
        this.#draining ??= this.#drain();
      });
    } finally {
      this.#held -= weight;
    }
  }

  async idle(): Promise<void> {
    await this.#draining;
  }

  async #drain(): Promise<void> {
    while (this.#waiting.length > 0) {
      const group = this.#nextGroup();
      try {
        const replies = await this.writer.commit((draft) => decide(draft, group));
        for (const reply of replies) reply();
      } catch (error) {
        for (const { reject } of group) reject(error);
      }
    }
    this.#draining = undefined;
  }

  #nextGroup(): WaitingReport[] {
    let items = 0;
    const full = this.#waiting.findIndex(({ report }, at) => {
      items += report.items.length;
      return items >= LIMITS.reportItems || at + 1 === LIMITS.reportsPerCommit;
    });
    return this.#waiting.splice(0, full < 0 ? this.#waiting.length : full + 1);
  }
}

/** Returns the replies, to be given once the draft is committed. */
async function decide(draft: CallsDraft, group: readonly WaitingReport[]): Promise<(() => void)[]> {
  await draft.load(group.flatMap(({ report }) => keysOfReport(report)));
  let open: DoorStream[] | undefined;
  const replies: (() => void)[] = [];
  for (const { report, resolve, reject } of group) {
    const isOpening = !draft.get(KEYS.openStream(report.stream));
    if (isOpening) open ??= await streamsThatAre(draft.ledger, 'open');
    try {
      requireAcceptable(draft, report);
      if (isOpening) requireRoomForStream(draft, open ?? [], report);
    } catch (error) {
      replies.push(() => reject(error));
      continue;
    }
    const applied = await applyReport(draft, report);
    if (isOpening) open?.push(streamIn(draft, report.stream) as DoorStream);
    replies.push(() => resolve(applied));
  }
  return replies;
}

export function serviceOf(
  { service, audience }: Pick<CallReport, 'service' | 'audience'>,
  confinedTo?: string,
): string {
  if (confinedTo !== undefined && (service ?? confinedTo) !== confinedTo)
    throw new RegistryError('forbidden', `This token is only for the service ${quote(confinedTo)}.`);
  const name = service ?? confinedTo ?? audience;
  if (name) return name.toWellFormed();
  throw new RegistryError('invalid_request', 'The report names no service. Give "service" or "audience".', {
    field: 'service',
  });
}
