import type { Actor } from '../../core/agent/actors.js';
import type { Body } from '../../core/api/operations.js';
import { requireRevision } from '../../core/api/repeats.js';
import { withoutUndefined } from '../../core/encoding/json.js';
import { RegistryError } from '../../core/errors.js';
import { withSharedGroups } from '../../core/federation/consents.js';
import { requireAnchor } from '../../core/federation/identity.js';
import { paused, resumed } from '../../core/federation/pause.js';
import { decided, listed, peerNotFound, peerRevision, withTrustClaims } from '../../core/federation/trust.js';
import { withWitnesses } from '../../core/federation/witnesses.js';
import { LIMITS } from '../../core/limits.js';
import type { VerbOf } from '../../core/log/actions.js';
import type { PeerRecord } from '../../core/records.js';
import { withDeadline } from '../../core/time/clock.js';
import type { Trace } from '../../core/trace.js';
import type { Context } from '../../registry/context.js';
import type { Pairing } from './pairing.js';
import type { PeerHttp } from './peer-http.js';
import { peerChange, type TrustList } from './trust-list.js';

/** What an admin does to the trust list. */
export class Peers {
  constructor(
    private readonly context: Context,
    private readonly trust: TrustList,
    private readonly peerHttp: PeerHttp,
    private readonly pairing: Pairing,
  ) {}

  /** Adding a listed peer again is harmless, and keeps the policy that the request leaves out. */
  async add(
    {
      org,
      url,
      fingerprint,
      suggested_by,
      revision,
      trust_claims,
      share_groups,
      witnesses,
      require_witnesses,
      ...policy
    }: Body<'addPeer'>,
    actor: Actor,
    trace?: Trace,
  ): Promise<void> {
    const { log } = this.context;
    const url_typed = suggested_by === undefined;
    const { found, failure } = await this.probe({ org, url, fingerprint, url_typed }, trace);

    await log.commit(async (transaction) => {
      const before = await transaction.get('peer', org);
      if (before?.removed_by === null && before.fingerprint !== fingerprint) {
        throw new RegistryError(
          'already_exists',
          `${org} is listed with the fingerprint ${before.fingerprint}. Remove it first.`,
        );
      }
      if (before) requireRevision(`the peer ${org}`, revision, peerRevision(before));
      if (before?.removed_by !== null) requireRoom(this.trust);
      const changes = { ...withoutUndefined(policy), url_typed, introduced_by: null };
      await transaction.append(
        peerChange(
          'add',
          actor,
          withWitnesses(
            withTrustClaims(
              withSharedGroups(
                listed({ org, url, fingerprint }, before, changes, transaction.now),
                share_groups,
              ),
              trust_claims,
            ),
            { witnesses, require_witnesses },
            this.#isListed,
          ),
        ),
      );
    });
    if (found) await this.#tell(org);
    else this.peerHttp.sawLinkFailure(org, failure);
  }

  /** Throws if this anchor cannot be added. */
  async probe(
    { org, url, fingerprint, url_typed }: Pick<PeerRecord, 'org' | 'url' | 'fingerprint' | 'url_typed'>,
    trace?: Trace,
  ): Promise<{ found: boolean; failure: unknown }> {
    const { clock, background } = this.context;
    if (org === this.context.org)
      throw new RegistryError('invalid_request', `${org} is this node. Give a partner's anchor.`);
    this.peerHttp.requireAllowed(url);
    // A node that is not up yet stays pending. One that answers as somebody else is refused now.
    let failure: unknown;
    const found = await withDeadline(clock, LIMITS.peerRequestMs, background.signal, (signal) =>
      this.peerHttp.probe({ org, url, url_typed }, signal, trace).catch((error) => {
        failure = error;
      }),
    );
    if (found) requireAnchor(found.identity, { org, fingerprint });
    return { found: Boolean(found), failure };
  }

  async update(
    org: string,
    {
      url,
      revision,
      trust_claims,
      share_groups,
      witnesses,
      require_witnesses,
      ...policy
    }: Body<'updatePeer'>,
    actor: Actor,
  ): Promise<void> {
    if (url) this.peerHttp.requireAllowed(url);
    await this.#change(org, 'update', actor, (peer) => {
      requireRevision(`the peer ${org}`, revision, peerRevision(peer));
      if (peer.introduced_by !== null && (policy.publish || policy.introduces)) {
        throw new RegistryError(
          'forbidden',
          `${org} was introduced, and an introduction goes one hop. Add it yourself first.`,
        );
      }
      const changed = withTrustClaims(
        { ...peer, ...withoutUndefined(policy), ...(url && { url, url_typed: true }) },
        trust_claims,
      );
      return withWitnesses(
        withSharedGroups(changed, share_groups),
        { witnesses, require_witnesses },
        this.#isListed,
      );
    });
  }

  async remove(org: string, actor: Actor): Promise<void> {
    await this.#change(org, 'remove', actor, (peer, now) =>
      peer.removed_by === 'admin'
        ? undefined
        : decided(
            withSharedGroups(resumed(peer) ?? peer, []),
            {
              removed_by: 'admin',
              publish: false,
              introduces: null,
              ...(peer.share_calls && { share_calls: false }),
            },
            now,
          ),
    );
    await this.#tell(org);
  }

  /** It asks the partner nothing, so it works while that is down. Pausing twice is harmless, and so is resuming. */
  pause(org: string, actor: Actor, reason?: string): Promise<void> {
    return this.#change(org, 'pause', actor, paused, reason);
  }

  resume(org: string, actor: Actor, reason?: string): Promise<void> {
    return this.#change(org, 'resume', actor, resumed, reason);
  }

  async readmit(org: string, reason: string, actor: Actor): Promise<void> {
    const lift = (peer: PeerRecord, now: number): PeerRecord => {
      if (!peer.quarantine) throw new RegistryError('invalid_transition', `${org} is not quarantined.`);
      return decided(peer, { quarantine: null, history: peer.history + 1 }, now);
    };
    await this.#change(org, 'readmit', actor, lift, reason);
    await this.#tell(org);
  }

  readonly #isListed = (org: string): boolean => this.trust.get(org)?.removed_by === null;

  #change(
    org: string,
    action: VerbOf<'peer'>,
    actor: Actor,
    change: (peer: PeerRecord, now: number) => PeerRecord | undefined,
    reason?: string,
  ): Promise<void> {
    return this.context.log.commit(
      async (transaction) => {
        const before = await transaction.get('peer', org);
        if (!before) throw peerNotFound(org);
        const after = change(before, transaction.now);
        if (after) await transaction.append(peerChange(action, actor, after, reason));
      },
      { urgent: true },
    );
  }

  /** So that the reply shows where both sides stand. If this fails, the background keeps trying. */
  async #tell(org: string): Promise<void> {
    const peer = this.trust.get(org);
    if (peer) await this.pairing.sayHello(peer).catch((error) => this.peerHttp.sawLinkFailure(org, error));
  }
}

export function requireRoom(trust: TrustList): void {
  if (trust.all().filter(({ removed_by }) => removed_by === null).length < LIMITS.peers) return;
  throw new RegistryError('limit_reached', `A node lists at most ${LIMITS.peers} peers. Remove one first.`);
}
