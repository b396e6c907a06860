import type { Peer, Witnessing } from '../../core/api/replies.js';
import { nameOfWitness } from '../../core/federation/witnesses.js';

/** A verdict, and the line that explains it. */
export interface WitnessCheck {
  ok: boolean;
  detail: string;
}

/** A node on release 1 gives no views. */
export function viewChecks({ views = [], state }: Peer): WitnessCheck[] {
  const idle =
    state === 'trusted' ? 'It has yet to be compared.' : 'Views are compared only for a trusted peer.';
  return views.map(({ witness, recent, agreed_at, problem }) => ({
    ok: recent,
    detail: recent
      ? `${nameOfWitness(witness)} saw the same log at ${agreed_at}.`
      : `No recent view from ${nameOfWitness(witness)}. ${problem ?? idle}`,
  }));
}

export function serverChecks({ servers }: Witnessing): WitnessCheck[] {
  return servers.map(({ url, recent, size, cosigned_at, problem }) => ({
    ok: recent && problem === null,
    detail: `${url}: ${problem ?? (cosigned_at ? `It cosigned ${size} entries at ${cosigned_at}.` : 'It has yet to answer.')}`,
  }));
}

export function rowsOf(checks: WitnessCheck[]): string[][] {
  return checks.map(({ ok, detail }) => [ok ? 'ok' : 'FAILED', 'witness', detail]);
}
