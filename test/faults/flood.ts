import { connect } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { onTestFinished } from 'vitest';

export interface Request {
  text: string;
  /** Throws unless the reply is the right one. It is not called for a refusal. */
  check(status: number, body: string): void;
  onRefusal?(): void;
}

const MOST_CONNECTIONS = 15_000;

export function requestText(method: string, path: string, token: string, body = '', ...more: string[]) {
  const headers = [
    'host: localhost',
    `authorization: Bearer ${token}`,
    `content-length: ${body.length}`,
    ...more,
  ];
  return [`${method} ${path} HTTP/1.1`, ...headers, '', body].join('\r\n');
}

/** Many clients on bare sockets, since `fetch` could not outrun the node. Each has one request out at a time. */
export class Flood {
  readonly counts = { sent: 0, served: 0, refused: 0 };
  readonly #sockets = new Set<ReturnType<typeof connect>>();
  readonly #idle: ((request: Request) => void)[] = [];
  #failure: unknown;
  #onReply = () => {};

  constructor(
    private readonly port: number,
    private readonly next: () => Request,
  ) {
    onTestFinished(() => {
      for (const socket of this.#sockets) socket.destroy();
    });
  }

  get connections() {
    return this.#sockets.size;
  }

  /** What is served in a second, when each client sends again as soon as it has its reply. */
  async capacity(ms: number, clients = 64) {
    const [before, started] = [this.counts.served, performance.now()];
    this.#onReply = () => performance.now() - started < ms && this.#send();
    for (let client = 0; client < clients; client++) this.#send();
    await this.#untilAnswered(ms);
    this.#onReply = () => {};
    return ((this.counts.served - before) * 1000) / (performance.now() - started);
  }

  /** Sends at a fixed rate whatever comes back, on a new connection whenever none is free. */
  async pour(perSecond: number, ms: number) {
    const [before, started] = [{ ...this.counts }, performance.now()];
    for (let elapsed = 0; elapsed < ms && !this.#failure; elapsed = performance.now() - started) {
      let due = (elapsed * perSecond) / 1000 - (this.counts.sent - before.sent);
      while (due-- >= 1 && (this.#idle.length > 0 || this.connections < MOST_CONNECTIONS)) this.#send();
      await delay(1);
    }
    await this.#untilAnswered(0);
    return Object.fromEntries(
      Object.entries(this.counts).map(([name, count]) => [name, count - before[name]]),
    );
  }

  async #untilAnswered(ms: number) {
    const deadline = performance.now() + ms + 60_000;
    const { counts } = this;
    while (!this.#failure && counts.sent > counts.served + counts.refused) {
      if (performance.now() > deadline) throw new Error('A request was never answered.');
      await delay(5);
    }
    if (this.#failure) throw this.#failure;
  }

  #send() {
    this.counts.sent++;
    (this.#idle.pop() ?? this.#open())(this.next());
  }

  #open() {
    const socket = connect(this.port, '127.0.0.1').setEncoding('latin1');
    this.#sockets.add(socket);
    let [text, request] = ['', undefined];
    const send = (next: Request) => {
      [text, request] = ['', next];
      socket.write(next.text);
    };
    socket.on('error', (error) => (this.#failure ??= error));
    socket.on('data', (more) => {
      text += more;
      const start = text.indexOf('\r\n\r\n') + 4;
      if (start < 4 || text.length < start + Number(/content-length: (\d+)/i.exec(text)[1])) return;
      try {
        this.#judge(request, Number(text.slice(9, 12)), text.slice(0, start), text.slice(start));
      } catch (error) {
        this.#failure ??= error;
      }
      this.#idle.push(send);
      this.#onReply();
    });
    return send;
  }

  #judge(request: Request, status: number, head: string, body: string) {
    const isRefusal = (status === 429 || status === 503) && head.includes('retry-after: ');
    this.counts[isRefusal ? 'refused' : 'served']++;
    if (isRefusal) request.onRefusal?.();
    else request.check(status, body);
  }
}
