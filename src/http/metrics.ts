import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { Services } from '../api/call.js';
import { SECOND } from '../core/limits.js';

type Sample = [value: number, labels?: Record<string, string>];

const PREFIX = 'agent_registry_';
const PEER_STATES = ['pending', 'trusted', 'withdrawn', 'quarantined'] as const;

/** Prometheus metrics. A label is a route, a status, a peer or a witness: none grows with the number of agents. */
export class Metrics {
  readonly #registry = new Registry();
  readonly requests = new Histogram({
    name: `${PREFIX}request_seconds`,
    help: 'Requests answered, and how long each took.',
    labelNames: ['route', 'status'],
    buckets: [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10],
    registers: [this.#registry],
  });

  constructor({ registry, federation }: Services) {
    const { log, replica, store } = registry.context;
    const labelled = (label: string, counts: object): Sample[] =>
      Object.entries(counts).map(([name, count]) => [count, { [label]: name }]);
    const peers = (): ReturnType<typeof federation.status>[] =>
      federation.trust.all().map(({ org }) => federation.status(org));

    this.#add(Counter, 'commits_total', 'Attempts to commit a group of writes.', ['outcome'], () =>
      labelled('outcome', log.commits),
    );
    this.#add(Counter, 'partner_lookups_total', "Lookups of partners' agents.", ['cache'], () =>
      labelled('cache', federation.resolver.lookups),
    );
    this.#add(Counter, 'record_reads_total', "Reads of this organisation's records.", ['cache'], () =>
      labelled('cache', log.records.reads),
    );
    this.#add(Gauge, 'log_entries', 'The size of the log, as this process has applied it.', [], () => [
      [log.size],
    ]);
    this.#add(Gauge, 'resident_bytes', "This process's resident memory.", [], () => [
      [process.memoryUsage.rss()],
    ]);

    this.#add(Gauge, 'replicas', 'Replicas heard from lately, this one included.', [], () => [
      [replica.live.length + 1],
    ]);
    this.#add(
      Gauge,
      'replica_lag_entries',
      'How far the slowest live replica is behind this one.',
      [],
      () => [[Math.max(0, ...replica.live.map(({ applied }) => log.size - applied))]],
    );
    if (store.shared) {
      this.#add(
        Gauge,
        'replica_lease_seconds',
        'How much longer this replica may answer without its database.',
        [],
        () => [[Math.max(0, replica.leaseLeftMs) / SECOND]],
      );
    }

    this.#add(Gauge, 'peer_state', 'Is 1 for the state that the peer is in.', ['peer', 'state'], () =>
      peers().flatMap((peer) =>
        PEER_STATES.map((state): Sample => [Number(peer.state === state), { peer: peer.org, state }]),
      ),
    );
    this.#add(
      Gauge,
      'peer_witnessed',
      "Is 1 while each of the peer's witnesses has a recent view.",
      ['peer'],
      () =>
        peers()
          .filter(({ views }) => views.length > 0)
          .map(({ org, views }) => [Number(views.every(({ recent }) => recent)), { peer: org }]),
    );
    this.#add(
      Gauge,
      'witness_cosigning',
      "Is 1 while this process has the server's recent cosignature.",
      ['witness'],
      () =>
        federation.witnessServers
          .status()
          .servers.map(({ key, recent }) => [Number(recent), { witness: key }]),
    );
    this.#add(Gauge, 'feed_live', "Is 1 while the peer's feed gives this process a lease.", ['peer'], () =>
      peers().map(({ org, feed }) => [Number(feed.live), { peer: org }]),
    );
    this.#add(
      Gauge,
      'feed_lag_seconds',
      'How long ago this process was last certain to be up to date with the peer.',
      ['peer'],
      () =>
        peers().flatMap(({ org, feed }): Sample[] =>
          feed.lag_ms === null ? [] : [[feed.lag_ms / SECOND, { peer: org }]],
        ),
    );
  }

  async render(): Promise<{ type: string; text: string }> {
    return { type: this.#registry.contentType, text: await this.#registry.metrics() };
  }

  /** The services keep plain numbers, which are read only when somebody asks. */
  #add(
    Kind: typeof Counter | typeof Gauge,
    name: string,
    help: string,
    labelNames: string[],
    read: () => Sample[],
  ): void {
    const collect = (): void => {
      metric.reset();
      for (const [value, labels = {}] of read()) metric.inc(labels, value);
    };
    const metric = new Kind({ name: PREFIX + name, help, labelNames, registers: [this.#registry], collect });
  }
}
