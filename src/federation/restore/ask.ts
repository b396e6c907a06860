import type { PrivateKey } from '../../core/crypto/ed25519.js';
import { type Identity, requireAnchor } from '../../core/federation/identity.js';
import { signQuestion, verifyAnswer } from '../../core/federation/messages.js';
import type { Answer, Question } from '../../core/federation/operations.js';
import { LIMITS } from '../../core/limits.js';
import type { PeerRecord } from '../../core/records.js';
import { withDeadline } from '../../core/time/clock.js';
import type { Context } from '../../registry/context.js';
import { verifyOverTurns } from '../node-identity.js';
import { newNonce, type Pairing } from '../trust/pairing.js';
import { type PeerHttp, unavailable } from '../trust/peer-http.js';

export type RevocationPage = Omit<Answer<'revocations'>, 'identity'> & { identity: Identity };

/** Asks a partner for this node's revocations. `Asker` cannot: trust is gone, and either side's keys may have changed. */
export class RevocationAsker {
  constructor(
    private readonly context: Context,
    private readonly peerHttp: PeerHttp,
    private readonly pairing: Pairing,
    private readonly root: () => PrivateKey | undefined,
  ) {}

  /** If the signing key has been marked as compromised since the backup, the root key asks in its place. */
  async ask(peer: PeerRecord, question: Question<'revocations'>): Promise<RevocationPage> {
    const page = await this.#askWith(this.context.log.signer, peer, question);
    const root = page.revocations === null && this.root();
    return root ? this.#askWith(root, peer, question).catch(() => page) : page;
  }

  async #askWith(
    key: PrivateKey,
    peer: PeerRecord,
    question: Question<'revocations'>,
  ): Promise<RevocationPage> {
    const { org, log, clock, background } = this.context;
    const exchange = { op: 'revocations', from: org, to: peer.org, nonce: newNonce() } as const;
    const asked = signQuestion(exchange, question, key, clock.now());
    const reply = await withDeadline(clock, LIMITS.peerRequestMs, background.signal, (signal) =>
      this.peerHttp.post(peer, 'revocations', { message: asked.jws, identity: log.identity.signed }, signal),
    );
    const answerer = this.pairing.identityFor(await this.pairing.offeredIn(reply), peer);
    const { body } = verifyAnswer(reply.message, asked, answerer, clock.now());
    const identity = await verifyOverTurns(body.identity);
    requireAnchor(identity, log.identity);
    const last = body.revocations?.at(-1)?.agent_id;
    if (body.more && question.limit > 0 && (last === undefined || last <= (question.after ?? '')))
      throw unavailable(peer.org, 'Its pages do not move on.');
    return { ...body, identity };
  }
}
