import type { AccessServices } from '../access/services.js';
import { createAccess } from '../access/services.js';
import { Calls } from '../calls/calls.js';
import { createEvidence, type EvidenceServices } from '../calls/evidence-services.js';
import { Conditions } from '../core/access/conditions.js';
import type { PrivateKey } from '../core/crypto/ed25519.js';
import type { SignedIdentity } from '../core/federation/identity.js';
import { LIMITS } from '../core/limits.js';
import type { Logger } from '../core/ports/logger.js';
import type { Outbound } from '../core/ports/outbound.js';
import type { Secrets } from '../core/ports/secrets.js';
import { type Clock, leaseClock, sleep } from '../core/time/clock.js';
import { createDelegation, type DelegationServices } from '../delegation/services.js';
import { Verifier } from '../delegation/verifier.js';
import { Federation } from '../federation/federation.js';
import { establishIdentity } from '../federation/node-identity.js';
import type { Keyring } from '../log/draft.js';
import { HistoryIndex } from '../log/history-index.js';
import { Listings } from '../log/listings.js';
import { AuditLog } from '../log/log.js';
import { RecentWrites } from '../log/recent-writes.js';
import { requireServable } from '../log/transfer.js';
import { Tree } from '../log/tree.js';
import { Background } from '../registry/background.js';
import { createRegistry, type OrgServices } from '../registry/registry.js';
import { SignaturePool } from '../registry/signature-pool.js';
import { Replica } from '../replicas/replica.js';
import { openSearch } from '../search/services.js';
import type { Store } from '../store/store.js';
import type { Settings } from './options.js';

/** Everything that touches the world outside. */
export interface NodePorts {
  store: Store;
  keys: Keyring & {
    kids(): string[];
    firstIdentity(org: string): SignedIdentity;
    root?(): PrivateKey | undefined;
  };
  outbound: Outbound;
  secrets: Secrets;
  clock: Clock;
  random: () => number;
  logger: Logger;
  /** A node that listens lets its waiting connections in between the steps of a commit. */
  yieldToRequests?: () => Promise<void>;
}

export interface Assembly {
  registry: OrgServices;
  federation: Federation;
  delegation: DelegationServices;
  access: AccessServices;
  calls: Calls;
  evidence: EvidenceServices;
  /** Starts the timers, the feeds and the webhooks. Every rule holds without them. */
  start(): Promise<void>;
  /** Ends that work, and every wait. Requests can still be answered. */
  stop(): Promise<void>;
  /** Also closes the store and the outbound client. */
  close(): Promise<void>;
}

/** A node's services, with no port and no timers yet. If this fails, it closes what it was given. */
export async function assemble(
  ports: NodePorts,
  settings: Settings & { adminToken?: string },
): Promise<Assembly> {
  const { store, keys, outbound, clock, logger } = ports;
  const release = (): Promise<unknown> => Promise.all([outbound.close(), store.close()]);
  try {
    await requireServable(store);
    const forLeases = leaseClock(clock);
    const log: AuditLog = await AuditLog.open(store, keys, clock, {
      afterCommit: (size) => replica.untilApplied(size),
      yieldToRequests: ports.yieldToRequests,
    });
    const replica: Replica = new Replica({
      store,
      log,
      clock,
      leaseClock: forLeases,
      logger,
      kids: () => keys.kids(),
      // The replica first asks for them when it joins, below.
      leases: () => federation.leases,
      leaseMs: settings.leaseMs,
    });
    await establishIdentity(log, settings.org, (org) => keys.firstIdentity(org));
    const background = new Background(logger);
    const writes = new RecentWrites(log);
    const search = await openSearch({ ...ports, log, writes }, settings.embeddings);
    const registry = createRegistry(
      {
        ...ports,
        leaseClock: forLeases,
        org: log.identity.org,
        log,
        writes,
        listings: new Listings(log),
        index: search.index,
        ranking: search.ranking,
        tree: new Tree(store, log),
        history: new HistoryIndex(store, log),
        replica,
        signatures: new SignaturePool(),
        conditions: new Conditions(),
        background,
      },
      settings,
    );
    const federation = new Federation(registry, settings, () => keys.root?.());
    const verifier = new Verifier(registry, federation);
    const partners = (): string[] => federation.trust.all().map(({ org }) => org);
    const calls = new Calls(registry.context, settings, partners);
    const evidence = createEvidence(registry, federation, calls, settings.keepCallsMs);
    const access = createAccess(registry, federation, verifier, calls, settings.tokenAlg);
    const delegation = createDelegation(registry, federation, verifier, access.taskRights);
    await federation.load();
    await replica.join();
    return {
      registry,
      federation,
      delegation,
      access,
      calls,
      evidence,
      async start(): Promise<void> {
        // This holds requests back after a restore, so nothing may be awaited before it.
        federation.start();
        await registry.deliveries.start();
        delegation.taskMover.start();
        const { records, sync, taskMover } = delegation;
        const parts = [
          registry.observer,
          registry.heartbeats,
          registry.consents,
          federation.leases,
          federation.formerLeases,
          federation.restoredConsents,
          records,
          sync,
          taskMover,
          access.gateway,
          access.grants,
          access.limits,
          access.activities,
          access.announced,
          access.tokenFamilies,
          access.holds.requests,
          federation.suspensions,
          { sweep: async () => extendHistory(registry) },
        ];
        background.run('sweep', () => keepSweeping(registry, parts));
        background.run('calls', () => calls.keepHouse(evidence.seals));
        background.run('seals', () =>
          keepSweeping(registry, [evidence.seals, evidence.names.partners], LIMITS.sealSweepMs),
        );
        background.run('index', () => search.run(background.signal));
      },
      stop: () => background.stop(),
      async close(): Promise<void> {
        await background.stop();
        await access.gateway.close();
        await calls.close();
        await evidence.names.partners.idle();
        await access.usage.save();
        await federation.leave();
        await log.close();
        await search.index.close();
        await replica.leave();
        await release();
      },
    };
  } catch (error) {
    await release();
    throw error;
  }
}

/** It runs beside the sweep, so that no deadline waits for it. */
function extendHistory({ context: { history, replica, background } }: OrgServices): void {
  if (replica.leads && history.isBehind) background.run('history', () => history.extend(background.signal));
}

async function keepSweeping(
  { context }: OrgServices,
  parts: { sweep(): Promise<void> }[],
  everyMs: number = LIMITS.sweepMs,
): Promise<void> {
  const { background, clock } = context;
  while (!background.signal.aborted) {
    for (const part of parts) await background.attempt('sweep', () => part.sweep());
    await sleep(clock, everyMs, background.signal);
  }
}
