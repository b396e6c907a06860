import type { Witnessing } from '../../core/api/replies.js';
import { messageOf, quote, RegistryError } from '../../core/errors.js';
import { activeKeys } from '../../core/federation/identity.js';
import type { Answer } from '../../core/federation/operations.js';
import { LIMITS, SECOND } from '../../core/limits.js';
import {
  cosign,
  cosignedAt,
  logVerifierKey,
  parseCosignerKey,
  parseNote,
} from '../../core/log/checkpoint.js';
import { isLoopback, parseNodeUrl } from '../../core/names/names.js';
import { sleep, withDeadline } from '../../core/time/clock.js';
import { formatTime } from '../../core/time/format.js';
import type { Context } from '../../registry/context.js';

export interface WitnessServer {
  /** Its verifier key. */
  key: string;
  /** Its submission prefix. */
  url: string;
}

interface Link extends WitnessServer {
  /** The size that the server is thought to hold. */
  old: number;
  cosigned?: { size: number; line: string; at: number };
  problem: string | null;
}

/** Replicas share a server, and may each find that another was faster. */
const ATTEMPTS = 4;

/** Each is `KEY@URL`. A key's name may hold an `@`, and the rest of it cannot. */
export function parseWitnessServers(texts: readonly string[], allowHttp: boolean): WitnessServer[] {
  const refuse = (detail: string): RegistryError => new RegistryError('invalid_config', detail);
  if (texts.length > LIMITS.witnesses) throw refuse(`Name at most ${LIMITS.witnesses} witness servers.`);
  return [...new Set(texts)].map((text) => {
    const [, key, address] = /^([^+]+\+[^@]+)@(.+)$/.exec(text) ?? [];
    if (!key || !address)
      throw refuse(
        'Give a witness as its verifier key, "@" and its URL, as in w.example+1a2b3c4d+BC…@https://w.example.',
      );
    parseCosignerKey(key);
    const url = parseNodeUrl(address);
    if (url.startsWith('http:') && !isLoopback(new URL(url).hostname) && !allowHttp)
      throw refuse(`The witness at ${url} is plain HTTP. Use https, or allow plain HTTP to peers.`);
    return { key, url };
  });
}

/** Has this node's checkpoints cosigned by C2SP `tlog-witness` servers, and passes the cosignatures on. */
export class WitnessServers {
  readonly #links: Link[];
  #dated = { name: '', line: '' };

  constructor(
    private readonly context: Context,
    servers: readonly WitnessServer[],
  ) {
    this.#links = servers.map((server) => ({ ...server, old: 0, problem: null }));
  }

  /** An idle log is submitted too, since partners want a recent cosignature. */
  start(): void {
    const { background, clock, logger } = this.context;
    for (const link of this.#links) {
      background.run('witness server', async () => {
        while (!background.signal.aborted) {
          const problem = await withDeadline(clock, LIMITS.peerRequestMs, background.signal, (signal) =>
            this.#submit(link, signal),
          ).then(() => null, messageOf);
          if (problem && problem !== link.problem && !background.signal.aborted)
            logger.warn({ witness: link.url, detail: problem }, 'witness failed');
          link.problem = problem;
          await sleep(clock, LIMITS.witnessSubmitMs, background.signal);
        }
      });
    }
  }

  /** What a feed answer adds to its checkpoint. Partners' cosignatures are never among it: they would name them. */
  async vouchFor(checkpoint: string): Promise<Pick<Answer<'feed'>, 'dated' | 'cosigned'>> {
    const { org, log, clock, tree } = this.context;
    const name = `${Math.floor(clock.now() / SECOND)} ${log.signer.publicKey} ${checkpoint}`;
    if (this.#dated.name !== name)
      this.#dated = { name, line: cosign(parseNote(checkpoint), org, log.signer, clock.now()) };
    const dated = this.#dated.line;
    // Signed anew, so that a cosignature outlives the key under which it was asked for.
    const notes = this.#links
      .flatMap(({ cosigned }) => cosigned ?? [])
      .map(async ({ size, line }) => (await tree.checkpoint(size)) + line);
    return { dated, cosigned: notes.length > 0 ? await Promise.all(notes) : undefined };
  }

  status(): Witnessing {
    const { org, log, clock } = this.context;
    return {
      origin: org,
      verifier_keys: activeKeys(log.identity).map(({ key }) => logVerifierKey(org, key)),
      servers: this.#links.map(({ key, url, cosigned, problem }) => ({
        key,
        url,
        recent: cosigned !== undefined && clock.now() - cosigned.at < LIMITS.viewLifeMs,
        size: cosigned?.size ?? null,
        cosigned_at: cosigned ? formatTime(cosigned.at) : null,
        problem,
      })),
    };
  }

  async #submit(link: Link, signal: AbortSignal): Promise<void> {
    const { log, tree, outbound } = this.context;
    for (let attempt = 0, { old } = link; attempt < ATTEMPTS; attempt++) {
      if (old > log.size) await log.sync();
      const { size } = log;
      if (old > size)
        throw new Error(
          `It has seen ${old} entries, and this log has ${size}. This node was restored, or a copy of it is running. ${START_ANEW}`,
        );
      const checkpoint = await tree.checkpoint(size);
      const proof = old === 0 ? [] : await tree.proveConsistency(old, size);
      const reply = await outbound.send({
        method: 'POST',
        url: `${link.url}/add-checkpoint`,
        body: [`old ${old}`, ...proof, '', checkpoint].join('\n'),
        maxBytes: LIMITS.witnessReplyBytes,
        publicOnly: false,
        signal,
      });
      const text = new TextDecoder().decode(reply.body);
      if (reply.status === 200) {
        link.cosigned = { size, ...this.#cosignatureIn(text, checkpoint, link) };
        link.old = size;
        return;
      }
      const held = reply.status === 409 && /^(0|[1-9]\d{0,14})\n$/.test(text) ? Number(text) : undefined;
      // A conflict over the size that was named is over the root.
      if (held === undefined || held === old)
        throw new Error(refusalOf(held === old ? 422 : reply.status, text));
      old = held;
    }
    throw new Error('It names another size each time that it is asked. Ask its operator.');
  }

  /** Lines by other keys are dropped. */
  #cosignatureIn(reply: string, checkpoint: string, link: Link): { line: string; at: number } {
    const { name, key } = parseCosignerKey(link.key);
    const lines = reply
      .split(/(?<=\n)/)
      .filter((line) => line.startsWith(`— ${name} `) && / [\w+/]{102}==\n$/.test(line));
    for (const line of lines.slice(0, LIMITS.witnesses)) {
      const at = cosignedAt(parseNote(checkpoint + line), name, [{ key }]);
      if (at === undefined) continue;
      if (Math.abs(at - this.context.clock.now()) <= LIMITS.clockSkewMs) return { line, at };
      throw new Error("Its cosignature's time is over a minute from this node's. Check both clocks.");
    }
    throw new Error(`Its answer holds no valid cosignature by ${name}. Check its URL and its verifier key.`);
  }
}

const START_ANEW = 'Find the cause. After a restore, its operator must drop this log and add it anew.';
const GIVE_KEY = 'Give its operator what `agent-registry node witnesses` prints.';

function refusalOf(status: number, text: string): string {
  if (status === 404) return `It does not know this log, or the URL is wrong. ${GIVE_KEY}`;
  if (status === 403) return `It does not know this log or its signing key, as after a rollover. ${GIVE_KEY}`;
  if (status === 422) return `It has seen another history of this log. ${START_ANEW}`;
  return `It answered with HTTP ${status}: ${quote(text)}. Check its URL.`;
}
