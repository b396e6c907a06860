import type { Answer, Withdrawal } from './judge.js';
import { DRIFT } from './machine.js';
import { LIMITS } from './product.js';
import type { Service } from './service.js';
import type { Connection, Reply } from './sockets.js';
import type { World } from './world.js';

const EVENT_MS = 300;

interface OpenCall {
  service: Service;
  /** What the call rests on at this moment, since a grant may be given while it is open. */
  needs(): Answer;
  connection: Connection;
  isOver(): boolean;
}

/** A call that its door ended. */
interface Cut {
  needs: Answer;
  openedAt: number;
  at: number;
}

/** Streams that were let in. For as long as either end of one is open, its door is still saying yes. */
export class OpenCalls {
  readonly #cuts: Cut[] = [];
  readonly #open = new Set<OpenCall>();

  constructor(private readonly world: World) {}

  async stream({ reply, ...ends }: Omit<OpenCall, 'isOver'> & { reply: Reply }, lastsMs: number) {
    const { time, ledger } = this.world;
    const { service, connection } = ends;
    const call = { ...ends, isOver: () => connection.destroyed && reply.isClosed() };
    const openedAt = time.now;
    const onCut = () => this.#cuts.push({ needs: call.needs(), openedAt, at: time.now });
    this.#open.add(call);
    connection.once('close', onCut);
    while (time.now < openedAt + lastsMs && !reply.isClosed()) {
      reply.write('data: more\n\n');
      await service.pause(EVENT_MS);
      this.#judge(call);
    }
    // Only the service's end may have been closed. The call is then still judged, at each confirmation.
    if (reply.isClosed()) return;
    this.#open.delete(call);
    connection.off('close', onCut);
    ledger.count(`${call.needs().door} ran to its end`);
    reply.end();
  }

  /** A call that waits for approval must end with its right, as a stream does. */
  async hold(call: OpenCall) {
    this.#open.add(call);
    while (this.#open.has(call)) {
      await call.service.pause(EVENT_MS);
      this.#judge(call);
    }
  }

  /** Call it in the moment of a confirmation. */
  judgeAll() {
    for (const call of this.#open) this.#judge(call);
  }

  /**
   * Call it last, since a cut often comes before the reply that reports its cause. `needsCause` is for a story in
   * which every withdrawal is reported and no lease can run out.
   */
  judgeCuts({ needsCause = false } = {}) {
    const { judge, ledger } = this.world;
    for (const { needs, openedAt, at } of this.#cuts) {
      const stood = ({ sentAt, liftedAt = at }: Withdrawal) => sentAt <= at && liftedAt >= openedAt;
      const causes = new Set(judge.causesToRefuse(needs, stood).map(({ how }) => how));
      for (const how of causes) ledger.count(`${needs.door} cut after "${how}"`);
      if (causes.size > 0) continue;
      ledger.count(`${needs.door} cut with no withdrawal reported`);
      if (needsCause)
        ledger.violate(`${needs.door}: needless cut`, `${needs.rights[0].name} was cut at ${at} ms`);
    }
  }

  /** Those that are still open. */
  countKept() {
    for (const { connection, needs } of this.#open)
      if (!connection.destroyed) this.world.ledger.count(`${needs().door} kept`);
  }

  #judge(call: OpenCall) {
    const { time, judge } = this.world;
    if (call.isOver()) return void this.#open.delete(call);
    // Timers stop while a machine sleeps, so a door learns of the sleep only at its next review.
    if (time.now <= call.service.wakesAt + LIMITS.openCallReviewMs / (1 - DRIFT) + 1) return;
    judge.admitted(call.needs());
  }
}
