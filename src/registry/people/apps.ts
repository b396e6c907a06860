import type { Basis } from '../../core/access/basis.js';
import { type ChangeContext, endGrant } from '../../core/access/grants.js';
import type { Actor } from '../../core/agent/actors.js';
import type { Body, Query, Reply } from '../../core/api/operations.js';
import { changedMeanwhile, requireRevision, revisionOf } from '../../core/api/repeats.js';
import type { App } from '../../core/api/replies.js';
import { sameJson } from '../../core/encoding/json.js';
import { RegistryError } from '../../core/errors.js';
import { type Change, writesOf } from '../../core/log/entry.js';
import { addApp, removeApp, requireApp, requireRoomForApp, updateApp } from '../../core/people/app.js';
import { appName } from '../../core/people/names.js';
import type { AppRecord } from '../../core/people/records.js';
import type { RecordSource } from '../../core/records.js';
import { Pacer } from '../../store/pacer.js';
import type { Context } from '../context.js';

/** The programs that an admin lets act for people. */
export class Apps {
  #allowed: { size: number; apps: AppRecord[] } | undefined;
  /** Those being written now, which the store's index may not show yet. */
  readonly #writing: string[] = [];

  constructor(private readonly context: Context) {}

  async add(asked: Body<'addApp'>, actor: Actor, isRepeatable = false): Promise<App> {
    const { id, client_id = id, redirect_uris = [] } = asked;
    // The node may have stopped between removing an earlier app with this ID and ending its grants.
    const earlier = await this.context.log.records.get('app', id);
    if (earlier?.removed_at) await this.#endGrants(id, actor);
    return this.#write(id, actor, (before, context) => {
      if (before?.removed_at && !sameJson(before, earlier ?? null)) throw changedMeanwhile(`the app ${id}`);
      const stands =
        before?.removed_at === null &&
        sameJson([before.client_id, before.redirect_uris], [client_id, redirect_uris]);
      return isRepeatable && stands ? undefined : addApp(asked, before, context);
    });
  }

  async update(id: string, { revision, ...changes }: Body<'updateApp'>, actor: Actor): Promise<App> {
    if (changes.client_id === undefined && changes.redirect_uris === undefined)
      throw new RegistryError('invalid_request', 'Give at least one of redirect_uris, client_id.');
    return this.#write(id, actor, (before, context) => {
      const app = requireApp(id, before);
      requireRevision(`the app ${id}`, revision, viewOf(app).revision);
      return updateApp(app, changes, context);
    });
  }

  async remove(id: string, actor: Actor): Promise<App> {
    const removed = await this.#write(id, actor, (before, context) =>
      before?.removed_at ? undefined : removeApp(requireApp(id, before), context),
    );
    await this.#endGrants(id, actor);
    return removed;
  }

  async get(id: string): Promise<App> {
    return viewOf(requireApp(id, await this.context.log.records.get('app', id)));
  }

  async list({ status, ...paging }: Query<'listApps'>): Promise<Reply<'listApps'>> {
    const { values, ...more } = await this.context.log.records.page(
      'app',
      status === 'all' ? [] : ['live'],
      paging,
    );
    return { apps: values.map(viewOf), ...more };
  }

  /** All that have not been removed. */
  async allowed(basis?: Basis): Promise<AppRecord[]> {
    const { log, writes } = this.context;
    const { size } = log;
    basis?.restOn(() => !writes.since(size, 'app'));
    if (this.#allowed && !writes.since(this.#allowed.size, 'app')) return this.#allowed.apps;
    const apps: AppRecord[] = [];
    for await (const { value } of log.records.scan('app', { terms: [['live']] }))
      if (!value.removed_at) apps.push(value);
    this.#allowed = { size, apps };
    return apps;
  }

  /** Ends the grants that name a removed app, so that no later app with its ID has them. */
  async #endGrants(id: string, actor: Actor): Promise<void> {
    const { org, log } = this.context;
    const end = (grantId: string): Promise<void> =>
      log.commit(async (transaction) => {
        const [app, grant] = [await transaction.get('app', id), await transaction.get('grant', grantId)];
        const change = app?.removed_at && grant && endGrant(grant, { org, actor, now: transaction.now });
        if (change) await transaction.append(change);
      });
    const ids: string[] = [];
    for await (const grant of log.records.scan('grant', { terms: [[`to=${appName(id)}`], ['open']] }))
      ids.push(grant.id);
    await Promise.all(ids.map(end));
  }

  #write(
    id: string,
    actor: Actor,
    decide: (before: AppRecord | undefined, context: ChangeContext) => Change | undefined,
  ): Promise<App> {
    const { org, log } = this.context;
    this.#writing.push(id);
    const written = log.commit(
      async (transaction) => {
        const before = await transaction.get('app', id);
        const change = decide(before, { org, actor, now: transaction.now });
        const app = (change ? writesOf(change, 'app')[0]?.value : before) as AppRecord;
        if (change && !app.removed_at) await this.#requireRoom(app, transaction);
        if (change) await transaction.append(change);
        return viewOf(app);
      },
      { urgent: true },
    );
    return written.finally(() => this.#writing.splice(this.#writing.indexOf(id), 1));
  }

  async #requireRoom({ id, client_id }: AppRecord, source: RecordSource): Promise<void> {
    const ids = new Set([...(await this.allowed()).map((app) => app.id), ...this.#writing]);
    const found = await new Pacer().map(ids, (other) => source.get('app', other));
    const others = found.flatMap((other) => (other && !other.removed_at && other.id !== id ? [other] : []));
    requireRoomForApp(client_id, others);
  }
}

function viewOf({ listing, ...app }: AppRecord): App {
  return { ...app, revision: revisionOf([listing, app.client_id, app.redirect_uris]) };
}
