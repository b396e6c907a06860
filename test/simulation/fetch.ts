import type { Part, Request } from './http.js';

type Send = (hostname: string, request: Request, onPart: (part: Part) => void, reset: () => void) => void;

/** As much of `fetch` as the client uses. */
export function fetchOver(send: Send) {
  return async (url: URL, { method, headers, body, signal }) => {
    const arrived: (Part | Error)[] = [];
    let wake = () => {};
    const put = (part: Part | Error) => {
      arrived.push(part);
      wake();
    };
    const take = async () => {
      if (arrived.length === 0) await new Promise<void>((resolve) => (wake = resolve));
      const part = arrived.shift();
      if (part instanceof Error) throw part;
      return part;
    };
    async function* chunksFrom(first: Part) {
      for (let part = first; ; part = await take()) {
        yield Buffer.from(part.text);
        if (part.isLast) return signal.removeEventListener('abort', reset);
      }
    }
    const reset = () => put(new Error('the connection was reset'));
    signal.throwIfAborted();
    signal.addEventListener('abort', reset, { once: true });
    send(url.hostname, { method, path: url.pathname + url.search, headers, body }, put, reset);
    const first = await take();
    const { status, type } = first;
    return { ok: status < 300, status, headers: new Map([['content-type', type]]), body: chunksFrom(first) };
  };
}
