/** HTTP/1.1 on a bare socket. Any real client costs more than the baseline server, and would hide the difference. */
import { once } from 'node:events';
import { connect } from 'node:net';

export interface Exchange {
  request: Buffer;
  isRight(status: number, body: string): boolean;
}

const SILENCE_MS = 60_000;
const received = Buffer.alloc(256 * 1024);

export function requestOf(method: string, path: string, headers: string[] = [], body = ''): Buffer {
  const length = body === '' ? [] : [`content-length: ${Buffer.byteLength(body)}`];
  return Buffer.from(
    [`${method} ${path} HTTP/1.1`, 'host: localhost', ...headers, ...length, '', body].join('\r\n'),
  );
}

/** Resolves once connected, to a function that sends what `next` gives, one at a time, until it gives nothing. */
export async function open(port: number): Promise<(next: () => Exchange | undefined) => Promise<void>> {
  let onText = (_text: string): void => {};
  const callback = (length: number): boolean => {
    onText(received.toString('latin1', 0, length));
    return true;
  };
  const socket = connect({ host: '127.0.0.1', port, noDelay: true, onread: { buffer: received, callback } });
  await once(socket, 'connect');

  return (next) =>
    new Promise<void>((resolve, reject) => {
      let [text, exchange]: [string, Exchange | undefined] = ['', undefined];
      const send = (): void => {
        [text, exchange] = ['', next()];
        if (exchange) socket.write(exchange.request);
        else resolve();
      };
      onText = (more) => {
        text += more;
        const start = text.indexOf('\r\n\r\n') + 4;
        if (start < 4) return;
        const length = Number(/content-length: (\d+)/i.exec(text)?.[1]);
        if (text.length < start + length) return;
        if (exchange?.isRight(Number(text.slice(9, 12)), text.slice(start))) send();
        else reject(new Error(`A wrong reply to ${exchange?.request.toString().split('\r')[0]}:\n${text}`));
      };
      socket.on('error', reject).on('close', () => reject(new Error('The server closed a connection.')));
      socket.setTimeout(SILENCE_MS, () => reject(new Error('The server stopped answering.')));
      send();
    }).finally(() => socket.destroy());
}
