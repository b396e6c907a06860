import type { Host } from '../host.js';

export interface Question {
  path: string;
  body?: object;
  /** In place of `body`, for OAuth. */
  form?: Record<string, string>;
  headers?: Record<string, string>;
  held?: Promise<unknown>;
}

/** Asks a node as a reader. `judge` runs inside the node's write of the reply, so nothing can come between. */
export function ask(
  host: Host,
  { path, body, form, headers, held }: Question,
  judge: (reply, status: number) => void,
) {
  const request = {
    method: body || form ? 'POST' : 'GET',
    path,
    headers: {
      authorization: `Bearer ${host.readerToken}`,
      ...(form && { 'content-type': 'application/x-www-form-urlencoded' }),
      ...headers,
    },
    body: form ? String(new URLSearchParams(form)) : body && JSON.stringify(body),
    held,
  };
  return new Promise<void>((resolve, reject) => {
    const onReply = ({ text, status }) => {
      // Or the node would take the judge's error for its own.
      try {
        const reply = JSON.parse(text);
        // OAuth's refusals have this status too.
        if (status === 400 && !form) throw new Error(`The simulation asked ${path} wrongly: ${reply.detail}`);
        resolve(judge(reply, status));
      } catch (error) {
        reject(error);
      }
    };
    host.serve(request, onReply, resolve);
  });
}
