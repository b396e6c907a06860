/** Requests for the approval of calls, as they are stored. They are notes and not entries, so that arguments can be erased. */
import type { CallApprovalStatus } from '../../core/call-approvals/schemas.js';
import { OVERLOADED, RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { CALL_APPROVAL_NOTES } from '../../log/transfer.js';
import type { Context } from '../../registry/context.js';
import { contended, Notes, type Versioned } from '../../store/notes.js';
import type { NoteWrite } from '../../store/store.js';

export interface CallRequest {
  id: string;
  status: CallApprovalStatus;
  service: string;
  agent: string;
  person: string | null;
  tool: string;
  grantIds: string[];
  requestedAt: number;
  expiresAt: number;
  /** `grantIds` are those of which `by` is an approver. */
  decision?: { by: string; at: number; grantIds: string[]; reason?: string };
  /** The hold that has used the approval. */
  usedBy?: string;
  /** It is erased by the write that ends the request. */
  content?: { arguments: string; otherParams?: string; personName?: string };
}

/** A request that the same call would join. */
export interface QueuePlace extends Pick<CallRequest, 'id' | 'expiresAt'> {
  /** The digest of the call. */
  key: string;
  caller: string;
  org: string;
  /** A denial answers the same call until it expires, and takes up none of the caller's room. */
  isDenied?: true;
}

const QUEUE = 'queue';

export function isOpen({ status }: CallRequest): boolean {
  return status === 'pending' || status === 'approved';
}

/** One note lists the requests, and is written together with them. So joining and the bounds are exact across replicas. */
export class CallRequests {
  readonly #requests: Notes<CallRequest>;
  readonly #queue: Notes<QueuePlace[]>;
  #lastWrite: Promise<unknown> = Promise.resolve();
  #writers = 0;

  /** `onChange` gets a request's ID, or nothing when any may have changed. */
  constructor(
    private readonly context: Context,
    private readonly onChange: (id?: string) => void,
  ) {
    const { store } = context;
    this.#requests = new Notes(store, CALL_APPROVAL_NOTES, (request) =>
      isOpen(request) ? request.expiresAt : request.expiresAt + LIMITS.approvalKeptMs,
    );
    this.#queue = new Notes(store, `${CALL_APPROVAL_NOTES}-queue`);
    store.watch(CALL_APPROVAL_NOTES, onChange, { appends: false });
  }

  async get(id: string): Promise<CallRequest | undefined> {
    const request = await this.#requests.get(id);
    return request && this.#asOfNow(request);
  }

  /** Oldest first. */
  async places(): Promise<QueuePlace[]> {
    return this.#unexpired(await this.#queue.read(QUEUE));
  }

  /** Stores `fresh`, unless there is a request for the same call. Resolves to the one that stands. */
  async join(fresh: CallRequest, call: Pick<QueuePlace, 'key' | 'caller' | 'org'>): Promise<CallRequest> {
    return this.#inTurn(async () => {
      const queue = await this.#queue.read(QUEUE);
      const places = this.#unexpired(queue);
      const same = places.find(({ key }) => key === call.key);
      if (same) return { writes: [], result: (await this.get(same.id)) as CallRequest };
      requireRoom(places, call, this.context.org);
      places.push({ id: fresh.id, expiresAt: fresh.expiresAt, ...call });
      const writes = [
        this.#requests.write(fresh.id, fresh, undefined),
        this.#queue.write(QUEUE, places, queue),
      ];
      return { writes, result: fresh };
    });
  }

  /** Applies `change` atomically, unless it gives undefined. Resolves to what then stands. */
  async update(
    id: string,
    change: (request: CallRequest) => CallRequest | undefined,
  ): Promise<CallRequest | undefined> {
    const updated = await this.#inTurn(async () => {
      const read = await this.#requests.read(id);
      if (!read) return { writes: [], result: undefined };
      const present = this.#asOfNow(read.value);
      const next = change(present) ?? present;
      if (next === read.value) return { writes: [], result: next };
      if (isOpen(next)) return { writes: [this.#requests.write(id, next, read)], result: next };
      const ended = { ...next, content: undefined };
      return { writes: [this.#requests.write(id, ended, read), await this.#leaving(ended)], result: ended };
    });
    this.onChange(id);
    return updated;
  }

  /** Erases the arguments of those that have expired, and later the rest. */
  async sweep(): Promise<void> {
    const { store, clock } = this.context;
    for (const { id, version } of await store.due(CALL_APPROVAL_NOTES, clock.now(), LIMITS.waitingCalls)) {
      const request = await this.#requests.get(id);
      if (request && isOpen(request)) await this.update(id, () => undefined);
      else if (request && request.expiresAt + LIMITS.approvalKeptMs <= clock.now())
        await this.#requests.remove(id, version);
    }
  }

  async #leaving({ id, status }: CallRequest): Promise<NoteWrite> {
    const queue = await this.#queue.read(QUEUE);
    const places = this.#unexpired(queue).flatMap((place): QueuePlace[] => {
      if (place.id !== id) return [place];
      return status === 'denied' ? [{ ...place, isDenied: true }] : [];
    });
    const forgotten = places.filter(({ isDenied }) => isDenied).slice(0, -LIMITS.waitingCalls);
    return this.#queue.write(
      QUEUE,
      places.filter((place) => !forgotten.includes(place)),
      queue,
    );
  }

  #asOfNow(request: CallRequest): CallRequest {
    const hasExpired = isOpen(request) && request.expiresAt <= this.context.clock.now();
    return hasExpired ? { ...request, status: 'expired', content: undefined } : request;
  }

  #unexpired(queue: Versioned<QueuePlace[]> | undefined): QueuePlace[] {
    const now = this.context.clock.now();
    return (queue?.value ?? []).filter(({ expiresAt }) => now < expiresAt);
  }

  /** Nearly every write is to the queue too, so all but one of those made at once would lose. */
  #inTurn<T>(plan: () => Promise<{ writes: NoteWrite[]; result: T }>): Promise<T> {
    if (this.#writers >= LIMITS.waitingCalls) return Promise.reject(OVERLOADED);
    const write = async (): Promise<T> => {
      for (let attempt = 0; attempt < LIMITS.commitAttempts; attempt++) {
        const { writes, result } = await plan();
        if (writes.length === 0 || (await this.context.store.putNotes(writes))) return result;
      }
      throw contended();
    };
    this.#writers += 1;
    const written = this.#lastWrite.then(write, write).finally(() => (this.#writers -= 1));
    this.#lastWrite = written;
    return written;
  }
}

function requireRoom(
  places: QueuePlace[],
  { caller, org }: Pick<QueuePlace, 'caller' | 'org'>,
  home: string,
): void {
  const open = places.filter(({ isDenied }) => !isDenied);
  const refuse = (whose: string, most: number): RegistryError =>
    new RegistryError(
      'limit_reached',
      `${most} calls ${whose} already wait for approval. Try again when one has been decided.`,
      { why: 'too_many_waiting' },
    );
  if (open.filter((place) => place.caller === caller).length >= LIMITS.waitingCallsPerCaller)
    throw refuse('of yours', LIMITS.waitingCallsPerCaller);
  if (org !== home && open.filter((place) => place.org === org).length >= LIMITS.waitingCallsPerPartner)
    throw refuse(`from ${org}`, LIMITS.waitingCallsPerPartner);
  if (open.length >= LIMITS.waitingCalls) throw refuse('here', LIMITS.waitingCalls);
}
