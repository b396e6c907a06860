/** What the node knows of each door's stream. One that has closed, or has long been silent, has ended. */
import type { StreamProof } from '../../core/calls/report.js';
import { sha256Hex } from '../../core/crypto/native.js';
import { quote, RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { rowsIn } from '../../store/calls.js';
import type { CallsDraft } from './draft.js';
import { type MissingTime, noteGap, removeGap } from './gaps.js';
import { jsonIn, KEYS, keysUnder } from './layout.js';
import type { CallLedger } from './ledger.js';

export interface DoorStream {
  id: string;
  service: string;
  /** The credential that began it. Any may go on with a stream that was stored without one. */
  reporter?: string;
  /** Of the secret with which its door goes on under another credential. */
  secret_digest?: string;
  /** The number of the first item that has not been taken. */
  next: number;
  complete_until: number;
  /** When its last report was taken, by the node's clock. */
  heard: number;
  /** When its door last said that it still runs, although it may not report. */
  running?: number;
  spooled: boolean;
  closed?: true;
  /** The key of the gap that its silence has left. */
  gap?: string;
}

export async function streamsThatAre(ledger: CallLedger, kind: 'open' | 'ended'): Promise<DoorStream[]> {
  const streams: DoorStream[] = [];
  for await (const { value } of ledger.pacer.each(rowsIn(ledger.store, keysUnder(`stream/${kind}`))))
    streams.push(jsonIn(value));
  return streams;
}

export function streamKeys(id: string): string[] {
  return [KEYS.openStream(id), KEYS.endedStream(id)];
}

/** The draft must have loaded its `streamKeys`. */
export function streamIn(draft: CallsDraft, id: string): DoorStream | undefined {
  return draft.get(KEYS.openStream(id)) ?? draft.get(KEYS.endedStream(id));
}

/** A stream that is heard from again loses the gap that its silence left. */
export async function putStream(draft: CallsDraft, stream: DoorStream): Promise<void> {
  const before = streamIn(draft, stream.id);
  if (!before) await countStream(draft, stream, 1);
  if (before?.gap) await removeGap(draft, before.gap);
  const [open, ended] = streamKeys(stream.id) as [string, string];
  const [key, other] = stream.closed ? [ended, open] : [open, ended];
  draft.put(key, stream);
  if (draft.get(other)) draft.put(other, undefined);
}

async function countStream(draft: CallsDraft, { reporter }: DoorStream, change: 1 | -1): Promise<void> {
  draft.state.streams += change;
  if (reporter === undefined) return;
  const key = KEYS.streamCount(reporter);
  const count = ((await draft.read<number>(key)) ?? 0) + change;
  draft.put(key, count > 0 ? count : undefined);
}

export function isSecretOf({ secret_digest }: DoorStream, secret: string | undefined): boolean {
  return secret !== undefined && sha256Hex(secret) === secret_digest;
}

/** `open` is every stream that is open. The draft must have loaded the reporter's `streamCount`. */
export function requireRoomForStream(
  draft: CallsDraft,
  open: readonly DoorStream[],
  { stream, service, reporter }: { stream: string; service: string; reporter: string },
): void {
  const own = open.filter((each) => each.reporter === reporter);
  const ofService = own.filter((each) => each.service === service).length;
  const mayOpen =
    ofService < LIMITS.openStreamsPerService &&
    own.length < LIMITS.openStreamsPerReporter &&
    open.length < LIMITS.openStreams;
  const mayRemember =
    (draft.get<number>(KEYS.streamCount(reporter)) ?? 0) < LIMITS.rememberedStreamsPerReporter &&
    draft.state.streams < LIMITS.rememberedStreams;
  if (mayOpen && (mayRemember || streamIn(draft, stream))) return;
  throw new RegistryError(
    'limit_reached',
    `The node follows as many streams of reports as it can for this credential, which has ${ofService} open for ${quote(service)}. ` +
      'Look for a door that keeps restarting. Room returns as silent streams end.',
  );
}

/** For a door that still runs although its reports are refused. A wrong secret changes nothing. */
export async function keepGapOpen(draft: CallsDraft, { stream, stream_secret }: StreamProof): Promise<void> {
  const key = KEYS.openStream(stream);
  const open = await draft.read<DoorStream>(key);
  if (open && isSecretOf(open, stream_secret)) draft.put(key, { ...open, running: draft.now });
}

export function silenceOf({ service, complete_until, spooled }: DoorStream): MissingTime {
  return {
    service,
    agent: null,
    since: complete_until,
    until: null,
    why: 'silent',
    count: null,
    may_close: spooled,
  };
}

/** Gives the gap of each stream that was last heard before `cutoff` an end, since its door has stopped. */
export async function endSilentStreams(draft: CallsDraft, cutoff: number): Promise<void> {
  const silent = (await streamsThatAre(draft.ledger, 'open')).filter(
    ({ heard, running = heard }) => running < cutoff,
  );
  for (const stream of silent.slice(0, LIMITS.writesPerCommit)) {
    const gap = await noteGap(draft, { ...silenceOf(stream), until: draft.now }, stream.id);
    draft.put(KEYS.openStream(stream.id), undefined);
    draft.put(KEYS.endedStream(stream.id), { ...stream, gap });
  }
}

/**
 * Forgets ended streams from `after` on that can send nothing again. A spool may be found long after its door
 * has stopped, so its stream is kept as long as its records are. Resolves to where to go on, if there are more.
 */
export async function forgetStreams(
  draft: CallsDraft,
  cutoff: number,
  after?: string,
): Promise<string | undefined> {
  const range = keysUnder('stream/ended');
  const rows = await draft.ledger.store.list(
    { ...range, after: after ?? range.after },
    LIMITS.writesPerCommit,
  );
  for (const { key, value } of rows) {
    const stream = jsonIn<DoorStream>(value);
    const { heard, spooled, closed } = stream;
    if (heard >= (closed && !spooled ? draft.now - LIMITS.closedStreamLifeMs : cutoff)) continue;
    draft.put(key, undefined);
    await countStream(draft, stream, -1);
  }
  return rows.length === LIMITS.writesPerCommit ? rows.at(-1)?.key : undefined;
}
