import type { Host } from '../host.js';

export interface Question {
  path: string;
  body?: object;
  headers?: Record<string, string>;
  held?: Promise<unknown>;
}

/** Asks a node as a reader. `judge` runs inside the node's write of the reply, so nothing can come between. */
export function ask(
  host: Host,
  { path, body, headers, held }: Question,
  judge: (reply, status: number) => void,
) {
  const request = {
    method: body ? 'POST' : 'GET',
    path,
    headers: { authorization: `Bearer ${host.readerToken}`, ...headers },
    body: body && JSON.stringify(body),
    held,
  };
  return new Promise<void>((resolve, reject) => {
    const onReply = ({ text, status }) => {
      // Or the node would take the judge's error for its own.
      try {
        const reply = JSON.parse(text);
        if (status === 400) throw new Error(`The simulation asked ${path} wrongly: ${reply.detail}`);
        resolve(judge(reply, status));
      } catch (error) {
        reject(error);
      }
    };
    host.serve(request, onReply, resolve);
  });
}
