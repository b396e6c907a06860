import type { Body } from '../../core/api/operations.js';
import type { Diagnosis } from '../../core/api/replies.js';
import { hasCode, messageOf, RegistryError } from '../../core/errors.js';
import type { Identity } from '../../core/federation/identity.js';
import { peerNotFound, theyTrust, weTrust, withdrawalOf } from '../../core/federation/trust.js';
import { LIMITS, SECOND } from '../../core/limits.js';
import type { PeerRecord } from '../../core/records.js';
import { withDeadline } from '../../core/time/clock.js';
import type { Trace } from '../../core/trace.js';
import type { Context } from '../../registry/context.js';
import type { Pairing } from './pairing.js';
import { type Address, type PeerHttp, refusesTrust } from './peer-http.js';
import type { TrustList } from './trust-list.js';

type Check = Diagnosis['checks'][number];

const verdict = (check: Check['check'], ok: boolean, good: string, bad: string): Check => ({
  check,
  ok,
  detail: ok ? good : bad,
});

/** Tries a pairing step by step from this node's side of the network, and stops at the first fault. */
export class Diagnostics {
  constructor(
    private readonly context: Context,
    private readonly trust: TrustList,
    private readonly peerHttp: PeerHttp,
    private readonly pairing: Pairing,
  ) {}

  async diagnose(target: Body<'diagnose'>, stop: AbortSignal, trace?: Trace): Promise<Diagnosis> {
    const known = target.org === undefined ? undefined : this.trust.get(target.org);
    const address = target.url ? { org: target.org ?? target.url, url: target.url, url_typed: true } : known;
    if (!address) throw peerNotFound(target.org ?? '');

    const { checks, found } = await this.#reach(address, stop, trace);
    if (!found) return { ok: false, anchor: null, checks };
    const { org, fingerprint } = found.identity;
    const peer = this.trust.get(target.org ?? org);
    checks.push(...compare(found.identity, target, peer), this.#clock(found.timeMs));
    if (checks.every(({ ok }) => ok)) checks.push(...(await this.#trust(org, peer)));
    return { ok: checks.every(({ ok }) => ok), anchor: { org, url: address.url, fingerprint }, checks };
  }

  async #reach(
    address: Address,
    stop: AbortSignal,
    trace: Trace | undefined,
  ): Promise<{ checks: Check[]; found?: { identity: Identity; timeMs: number } }> {
    const secure = address.url.startsWith('https:');
    const steps: Check[] = [
      { check: 'address', ok: true, detail: `${address.url} accepts connections.` },
      {
        check: 'tls',
        ok: true,
        detail: secure ? 'Its certificate is trusted.' : 'Plain HTTP, which is allowed here.',
      },
      { check: 'anchor', ok: true, detail: 'A registry answers, with a descriptor that verifies.' },
    ];
    try {
      const found = await withDeadline(this.context.clock, LIMITS.peerRequestMs, stop, (signal) =>
        this.peerHttp.probe(address, signal, trace),
      );
      return { checks: steps, found };
    } catch (error) {
      if (!(error instanceof RegistryError)) throw error;
      const check = hasCode(error, 'peer_answer_invalid')
        ? 'anchor'
        : ((error.extra.check ?? 'address') as Check['check']);
      const passed = steps.slice(
        0,
        steps.findIndex((step) => step.check === check),
      );
      return { checks: [...passed, { check, ok: false, detail: messageOf(error) }] };
    }
  }

  #clock(timeMs: number): Check {
    const offset = timeMs - this.context.clock.now();
    const apart = `Its clock is ${(Math.abs(offset) / SECOND).toFixed(1)} s ${offset < 0 ? 'behind' : 'ahead of'} this node's.`;
    const most = LIMITS.clockSkewMs - SECOND;
    return verdict(
      'clock',
      Math.abs(offset) < most,
      apart,
      `${apart} Bring them within ${most / SECOND} s, with NTP.`,
    );
  }

  async #trust(org: string, peer: PeerRecord | undefined): Promise<Check[]> {
    if (!peer || !weTrust(peer)) {
      const remedy = peer?.quarantine
        ? `${org} is quarantined. Review the evidence, then readmit it.`
        : `This node does not list ${org}. Add it.`;
      return [{ check: 'our_trust', ok: false, detail: remedy }];
    }
    const ours: Check = { check: 'our_trust', ok: true, detail: `This node lists ${org}.` };
    const { fingerprint } = this.context.log.identity;
    const remedy = `Its operator must add ${this.context.org}, with the fingerprint ${fingerprint}.`;
    try {
      await this.pairing.sayHello(peer);
    } catch (error) {
      const advice = refusesTrust(error)
        ? remedy
        : `Check that POST ${peer.url}/v1/federation/hello reaches the node.`;
      return [ours, { check: 'their_trust', ok: false, detail: `${messageOf(error)} ${advice}` }];
    }
    const heard = this.trust.get(org) ?? peer;
    const trusts = theyTrust(heard, this.context.clock.now());
    return [
      ours,
      verdict(
        'their_trust',
        trusts,
        `${org} trusts this node.`,
        withdrawalOf(heard, this.context.org) ?? remedy,
      ),
    ];
  }
}

function compare(found: Identity, target: Body<'diagnose'>, peer: PeerRecord | undefined): Check[] {
  const org = target.org ?? found.org;
  const name = verdict(
    'name',
    org === found.org,
    `It is ${org}.`,
    `It is ${found.org}, not ${org}. Check the URL and the name.`,
  );
  const expected = target.fingerprint ?? (peer?.removed_by === null ? peer.fingerprint : undefined);
  if (!expected) return [name];
  const differs = `Its fingerprint is ${found.fingerprint}, not ${expected}. Confirm it with its operator.`;
  return [
    name,
    verdict('fingerprint', expected === found.fingerprint, 'Its fingerprint is the expected one.', differs),
  ];
}
