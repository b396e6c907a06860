import { Basis } from '../core/access/basis.js';
import { targetText } from '../core/access/grants.js';
import { nameOf, parsePrincipal } from '../core/access/principal.js';
import type { Body } from '../core/api/operations.js';
import type * as replies from '../core/api/replies.js';
import { RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { requireApp } from '../core/people/app.js';
import { formatTime } from '../core/time/format.js';
import type { Federation } from '../federation/federation.js';
import type { Context } from '../registry/context.js';
import { Notes } from '../store/notes.js';

type ActivityRow = replies.Activity['activity'][number];
type Counts = Body<'reportActivity'>['counts'];

/** Counts of what agents did: from the record, and from doors that only count. It is outside the log, and no decision rests on it. */
export class Activities {
  /** By full ID, newest first. An agent's is forgotten once it has long been idle. */
  readonly #rows: Notes<ActivityRow[]>;

  constructor(
    private readonly context: Context,
    private readonly federation: Federation,
  ) {
    this.#rows = new Notes<ActivityRow[]>(context.store, 'note:activity', ([newest]) =>
      newest ? Date.parse(newest.last_at) : 0,
    );
  }

  /** Resolves to how many of the counts it took. */
  async add(counts: Counts): Promise<number> {
    const { org, clock } = this.context;
    const byAgent = new Map<string, Counts>();
    for (const count of counts) {
      const id = nameOf(parsePrincipal(count.agent_id, org));
      if (!byAgent.get(id)?.push(count)) byAgent.set(id, [count]);
    }
    const taken = await Promise.all(
      [...byAgent].map(async ([id, own]) => {
        if (!(await this.#isKnown(id))) return 0;
        await this.#rows.update(id, (rows = []) => merged(rows, own, clock.now()));
        return own.length;
      }),
    );
    return taken.reduce((sum, count) => sum + count, 0);
  }

  async of(agentId: string): Promise<replies.Activity> {
    const { org } = this.context;
    const caller = parsePrincipal(agentId, org);
    const id = nameOf(caller);
    const activity = await this.#rows.get(id);
    // Only to tell an idle agent from a mistyped one.
    if (!activity && caller.kind === 'app')
      requireApp(caller.id, await this.context.log.records.get('app', caller.id));
    else if (!activity) await this.federation.directory.get(id, new Basis());
    return { agent_id: targetText(caller, org), activity: activity ?? [] };
  }

  async sweep(): Promise<void> {
    await this.#rows.removeDue(this.context.clock.now() - LIMITS.activityLifeMs, LIMITS.writesPerCommit);
  }

  /** Or a reporter could fill the store with names. */
  async #isKnown(fullId: string): Promise<boolean> {
    const { kind, id, org } = parsePrincipal(fullId, this.context.org);
    if (kind === 'app') return (await this.context.log.records.get('app', id)) !== undefined;
    if (this.federation.cache.lastHeard(org, id)) return true;
    return this.federation.directory.get(fullId, new Basis()).then(
      () => true,
      (error) => (error instanceof RegistryError ? false : Promise.reject(error)),
    );
  }
}

function merged(rows: readonly ActivityRow[], counts: Counts, now: number): ActivityRow[] {
  const byKind = new Map(rows.map((row) => [`${row.verdict} ${row.capability}`, row]));
  for (const { capability, verdict, count, last_at } of counts) {
    const before = byKind.get(`${verdict} ${capability}`);
    const last = Math.max(Math.min(last_at, now), before ? Date.parse(before.last_at) : 0);
    byKind.set(`${verdict} ${capability}`, {
      capability,
      verdict,
      count: Math.min((before?.count ?? 0) + count, Number.MAX_SAFE_INTEGER),
      last_at: formatTime(last),
    });
  }
  const newestFirst = [...byKind.values()].sort((a, b) => b.last_at.localeCompare(a.last_at));
  // An agent chooses what it is refused, so those rows have their own room and cannot push out what it did.
  const room = { allowed: LIMITS.activityRows, refused: LIMITS.activityRows, cut: LIMITS.activityRows };
  return newestFirst.filter(({ verdict }) => room[verdict]-- > 0);
}
