import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { Services } from '../api/call.js';
import type { Peer } from '../core/api/replies.js';
import { SECOND } from '../core/limits.js';
import type { OtlpExport } from '../export/export.js';
import type { ExportLane } from '../export/lane.js';
import { EXPORT_SOURCES } from '../export/source.js';

type Sample = [value: number | null, labels?: Record<string, string>];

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
  readonly #readPeers: () => Peer[];
  /** Read once for all the gauges of a scrape. */
  #peers: Peer[] = [];

  constructor({ registry, federation, exporter, calls }: Services) {
    const { log, replica, store } = registry.context;
    this.#counter('commits_total', 'Attempts to commit a group of writes.', 'outcome', log.commits);
    this.#counter(
      'partner_lookups_total',
      "Lookups of partners' agents.",
      'cache',
      federation.resolver.lookups,
    );
    this.#counter('record_reads_total', "Reads of this organisation's records.", 'cache', log.records.reads);
    this.#counter('calls_total', 'Calls that doors have reported to this process.', 'outcome', calls.counts);

    const gauge = (name: string, help: string, read: () => number): void =>
      this.#add(Gauge, name, help, [], () => [[read()]]);
    gauge('log_entries', 'The size of the log, as this process has applied it.', () => log.size);
    gauge('calls_used_bytes', 'What the record of calls has used of its size.', () => calls.shares.usedBytes);
    gauge('calls_size_bytes', 'That size.', () => calls.shares.sizeBytes);
    gauge(
      'calls_over_share',
      'Callers and partners that have used up their share.',
      () => calls.shares.over.size,
    );
    gauge('resident_bytes', "This process's resident memory.", () => process.memoryUsage.rss());
    gauge('replicas', 'Replicas heard from lately, this one included.', () => replica.live.length + 1);
    gauge('replica_lag_entries', 'How far the slowest live replica is behind this one.', () =>
      Math.max(0, ...replica.live.map(({ applied }) => log.size - applied)),
    );
    if (store.shared) {
      const help = 'How much longer this replica may answer without its database.';
      gauge('replica_lease_seconds', help, () => Math.max(0, replica.leaseLeftMs) / SECOND);
    }

    this.#addExport(exporter);

    this.#readPeers = () => federation.trust.all().map(({ org }) => federation.status(org));
    /** A peer for which `read` gives null has no sample. */
    const peerGauge = (name: string, help: string, read: (peer: Peer) => number | null): void =>
      this.#add(Gauge, name, help, ['peer'], () =>
        this.#peers.map((peer) => [read(peer), { peer: peer.org }]),
      );
    this.#add(Gauge, 'peer_state', 'Is 1 for the state that the peer is in.', ['peer', 'state'], () =>
      this.#peers.flatMap((peer) =>
        PEER_STATES.map((state): Sample => [Number(peer.state === state), { peer: peer.org, state }]),
      ),
    );
    peerGauge('peer_witnessed', "Is 1 while each of the peer's witnesses has a recent view.", ({ views }) =>
      views.length > 0 ? Number(views.every(({ recent }) => recent)) : null,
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
    peerGauge('feed_live', "Is 1 while the peer's feed gives this process a lease.", ({ feed }) =>
      Number(feed.live),
    );
    peerGauge(
      'feed_lag_seconds',
      'How long ago this process was last certain to be up to date with the peer.',
      ({ feed }) => (feed.lag_ms === null ? null : feed.lag_ms / SECOND),
    );
  }

  async render(): Promise<{ type: string; text: string }> {
    this.#peers = this.#readPeers();
    return { type: this.#registry.contentType, text: await this.#registry.metrics() };
  }

  /** All are zero on a process that does not export. */
  #addExport(exporter: OtlpExport | undefined): void {
    const each = (read: (lane: ExportLane<unknown>) => number, labels = {}): Sample[] =>
      EXPORT_SOURCES.map((source) => {
        const lane = exporter?.lanes.find((lane) => lane.source.name === source);
        return [lane ? read(lane) : 0, { source, ...labels }];
      });
    this.#add(
      Counter,
      'export_logs_total',
      'Logs that the collector answered for.',
      ['source', 'outcome'],
      () =>
        (['sent', 'rejected'] as const).flatMap((outcome) => each(({ logs }) => logs[outcome], { outcome })),
    );
    this.#add(Counter, 'export_failures_total', 'Batches that failed, and are tried again.', ['source'], () =>
      each(({ failures }) => failures),
    );
    this.#add(Gauge, 'export_lag_seconds', 'How long the export has not caught up.', ['source'], () =>
      each(({ behindMs }) => behindMs / SECOND),
    );
  }

  #counter(name: string, help: string, label: string, counts: Record<string, number>): void {
    this.#add(Counter, name, help, [label], () =>
      Object.entries(counts).map(([value, count]) => [count, { [label]: value }]),
    );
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
      for (const [value, labels = {}] of read()) if (value !== null) metric.inc(labels, value);
    };
    const metric = new Kind({ name: PREFIX + name, help, labelNames, registers: [this.#registry], collect });
  }
}
