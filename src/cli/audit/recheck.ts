/** `--recheck`: asks each host, through the node, for the records of saved evidence. The judging is done here. */
import type { RegistryClient } from '../../client/index.js';
import type { SearchFailure } from '../../core/api/replies.js';
import type { EvidenceReader, EvidenceSection, ProvedCall } from '../../core/calls/evidence-file.js';
import {
  type AnnouncedRestore,
  BROKEN_WORD,
  type Comparison,
  compareWithHost,
  type RecordFate,
  type TreeFate,
} from '../../core/calls/evidence-recheck.js';
import { hasCode, messageOf, RegistryError } from '../../core/errors.js';
import { describeRestore } from '../../core/federation/restore-statement.js';
import { LIMITS } from '../../core/limits.js';
import { EXIT } from '../exit.js';
import { failureLine } from '../peers/failures.js';

export interface HostRecheck {
  org: string;
  /** What has become of the trees that it signed. */
  trees: TreeFate[];
  records: Partial<Record<RecordFate, { count: number; first_ids: string[] }>>;
  restore: AnnouncedRestore | null;
  /** Whether it now says that a key which signed the evidence was stolen. */
  key_compromised: boolean;
  /** Why it stopped answering. */
  failure: SearchFailure | null;
}

const IDS_SHOWN = 10;

export class Rechecker {
  readonly #hosts = new Map<string, HostRecheck>();
  readonly #waiting: ProvedCall[] = [];
  #compared: EvidenceSection | undefined;

  constructor(
    private readonly registry: RegistryClient,
    private readonly reader: EvidenceReader,
    private readonly now: () => number = Date.now,
  ) {}

  async add(call: ProvedCall): Promise<void> {
    if (this.#waiting.push(call) === LIMITS.recheckedRecords) await this.flush();
  }

  /** Call before the reader leaves a page. One with no records still has trees to compare. */
  async flush(): Promise<void> {
    const { section } = this.reader;
    if (!section || section.trees.size === 0) return;
    const { org } = section.identity;
    const host = this.#hosts.get(org) ?? {
      org,
      trees: [],
      records: {},
      restore: null,
      key_compromised: false,
      failure: null,
    };
    this.#hosts.set(org, host);
    while (!host.failure && (this.#waiting.length > 0 || this.#compared !== section)) {
      const compared = await this.#compare(section);
      if ('code' in compared) host.failure = compared;
      else tally(host, compared);
      this.#compared = section;
    }
    this.#waiting.length = 0;
  }

  findings(): HostRecheck[] {
    return [...this.#hosts.values()];
  }

  async #compare(section: EvidenceSection): Promise<Comparison | SearchFailure> {
    const { org } = section.identity;
    const records = this.#waiting.map(({ record }) => record);
    const answer = await this.registry.calls
      .recheck({
        org,
        agents: [...new Set(records.map(({ agent }) => agent))],
        ids: records.map(({ id }) => id),
        known: [...section.trees.values()].map(({ tree, size }) => ({ tree, size })),
      })
      .catch((error: unknown) => {
        if (
          hasCode(
            error,
            'peer_unavailable',
            'peer_not_trusted',
            'peer_too_old',
            'calls_not_shared',
            'peer_answer_invalid',
          )
        )
          return error;
        throw error;
      });
    if (answer instanceof RegistryError) return { org, code: answer.code, detail: answer.message };
    try {
      const compared = compareWithHost(section, this.#waiting, answer, this.now());
      this.#waiting.splice(0, compared.records.length);
      return compared;
    } catch (error) {
      return { org, code: 'peer_answer_invalid', detail: messageOf(error) };
    }
  }
}

function tally(host: HostRecheck, { trees, records, restore, key_compromised }: Comparison): void {
  host.trees = [...new Set([...host.trees, ...trees])];
  host.restore ??= restore;
  host.key_compromised ||= key_compromised;
  for (const { id, fate } of records) {
    host.records[fate] ??= { count: 0, first_ids: [] };
    if (host.records[fate].count++ < IDS_SHOWN && fate !== 'served') host.records[fate].first_ids.push(id);
  }
}

export function recordCount(count: number): string {
  return count === 1 ? '1 record' : `${count} records`;
}

const TREES: Record<TreeFate, string> = {
  extended: 'Its tree of calls has only grown.',
  expired: 'The part of its tree that it signed has expired, so it can prove nothing of it.',
  expired_early: 'TAMPERED: the part of its tree that it signed is gone, sooner than it had said.',
  lost_in_restore: 'Its tree of calls was cut back by a restore.',
  rolled_back:
    'TAMPERED: its tree of calls is smaller than the one that it signed, and no restore explains that.',
  rewritten: 'TAMPERED: it cannot prove that its tree of calls extends the one that it signed.',
};

const RECORDS: Record<RecordFate, string> = {
  served: 'Still served unchanged',
  expired: 'Gone, and older than it had said that it keeps records',
  lost_in_restore: 'Gone in whole or part, by the restore that it announced',
  withheld: 'No longer shown, since it has paired with this node anew',
  expired_early: 'TAMPERED: deleted sooner than it had said, under a shorter --keep-calls',
  dropped: 'TAMPERED: dropped',
  edited: 'TAMPERED: edited',
};

export function describeRechecks(hosts: HostRecheck[]): string[] {
  return hosts.flatMap(({ org, trees, records, restore, key_compromised, failure }) => [
    `${org}, asked now:`,
    ...[
      ...trees.map((fate) => TREES[fate]),
      ...Object.entries(records).map(([fate, { count, first_ids }]) => {
        const ids = first_ids.length > 0 ? ` (${first_ids.join(', ')}${count > IDS_SHOWN ? ', …' : ''})` : '';
        return `${RECORDS[fate as RecordFate]}: ${recordCount(count)}${ids}.`;
      }),
      restore && `Entry ${restore.seq} of its log announces a restore at ${restore.restored_at}.`,
      restore && describeRestore(org, restore.statement),
      key_compromised && 'It now says that a key which signed this evidence was stolen.',
      failure && failureLine(failure),
    ].flatMap((line) => (line ? [`  ${line}`] : [])),
  ]);
}

/** Only a host that serves all that it signed is a success. An excuse may be true, but it is not one. */
export function exitCodeAfter(hosts: HostRecheck[]): number {
  const fates = hosts.flatMap(({ trees, records }) => [...trees, ...(Object.keys(records) as RecordFate[])]);
  if (fates.some((fate) => BROKEN_WORD.includes(fate))) return EXIT.checkFailed;
  if (hosts.some(({ failure }) => failure?.code === 'peer_answer_invalid')) return EXIT.checkFailed;
  const isWhole = fates.every((fate) => fate === 'served' || fate === 'extended');
  return isWhole && !hosts.some(({ failure, key_compromised }) => failure || key_compromised)
    ? 0
    : EXIT.incomplete;
}
