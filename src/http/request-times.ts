import type { MetricObjectWithValues, MetricType, MetricValueWithName } from 'prom-client';
import { SECOND } from '../core/limits.js';

const BOUNDS = [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, Number.POSITIVE_INFINITY];

interface Series {
  method: string;
  status: number;
  /** For each bound, the requests that took at most that long and longer than the one before. */
  counts: number[];
  seconds: number;
}

/** A histogram for prom-client's registry. Its own spells out the labels at every request, which shows in a lookup's cost. */
export class RequestTimes {
  readonly #byPath = new Map<string, Series[]>();

  constructor(readonly name: string) {}

  observe(method: string, path: string, status: number, ms: number): void {
    const series = this.#seriesOf(method, path, status);
    const bucket = BOUNDS.findIndex((bound) => ms <= bound * SECOND);
    series.counts[bucket] = (series.counts[bucket] ?? 0) + 1;
    series.seconds += ms / SECOND;
  }

  #seriesOf(method: string, path: string, status: number): Series {
    const all = this.#byPath.get(path) ?? [];
    const known = all.find((series) => series.status === status && series.method === method);
    if (known) return known;
    const series = { method, status, counts: BOUNDS.map(() => 0), seconds: 0 };
    this.#byPath.set(path, [...all, series]);
    return series;
  }

  async get(): Promise<Omit<MetricObjectWithValues<MetricValueWithName<string>>, 'aggregator' | 'collect'>> {
    const { name } = this;
    const values = [...this.#byPath].flatMap(([path, all]) =>
      all.flatMap(({ method, status, counts, seconds }) => {
        const labels = { route: `${method} ${path}`, status };
        let total = 0;
        const buckets = BOUNDS.map((bound, at) => {
          total += counts[at] ?? 0;
          const le = Number.isFinite(bound) ? bound : '+Inf';
          return { metricName: `${name}_bucket`, labels: { le, ...labels }, value: total };
        });
        return [
          ...buckets,
          { metricName: `${name}_sum`, labels, value: seconds },
          { metricName: `${name}_count`, labels, value: total },
        ];
      }),
    );
    const type = 'histogram' as unknown as MetricType;
    return { name, help: 'Requests answered, and how long each took.', type, values };
  }
}
