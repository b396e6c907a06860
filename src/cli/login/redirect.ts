/** The loopback address that the browser comes back to (RFC 8252, section 7.3). */
import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { finished } from 'node:stream/promises';
import { messageOf, RegistryError } from '../../core/errors.js';
import { LOGIN_PATH } from '../../core/issuers/redirects.js';
import { causeOf } from '../input.js';

export interface Redirect {
  uri: string;
  /** Waits for the answer with this `state`, runs `use` on it, and tells the browser how that ended. */
  receive<T>(state: string, waitMs: number, use: (answer: URLSearchParams) => Promise<T>): Promise<T>;
  close(): void;
}

export async function listenForRedirect(
  port: number,
  command: 'login' | 'connect' = 'login',
): Promise<Redirect> {
  let expected:
    | { state: string; arrive(answer: URLSearchParams, response: ServerResponse): void }
    | undefined;
  const server = createServer(({ url = '' }, response) => {
    const answer = new URLSearchParams(url.startsWith(`${LOGIN_PATH}?`) ? url.slice(LOGIN_PATH.length) : '');
    // Any page or program on this computer can call here, and must not be able to end the wait.
    if (!expected || answer.get('state') !== expected.state)
      return void reply(
        response,
        400,
        `This is not the sign-in that \`agent-registry ${command}\` is waiting for.`,
      );
    expected.arrive(answer, response);
    expected = undefined;
  });
  await once(server.listen(port, '127.0.0.1'), 'listening').catch((error) => {
    throw new RegistryError(
      'invalid_config',
      `Cannot listen on port ${port}: ${causeOf(error)}. Give another --port.`,
    );
  });
  return {
    uri: `http://127.0.0.1:${(server.address() as AddressInfo).port}${LOGIN_PATH}`,
    async receive(state, waitMs, use) {
      const [answer, response] = await new Promise<[URLSearchParams, ServerResponse]>((resolve, reject) => {
        expected = { state, arrive: (...arrival) => resolve(arrival) };
        const late = `Nobody signed in within the wait. Run \`${command}\` again, and open its address in a browser on this computer.`;
        setTimeout(() => reject(new RegistryError('deadline_passed', late)), waitMs).unref();
      });
      try {
        const result = await use(answer);
        await reply(response, 200, 'You are logged in to agent-registry. You can close this tab.');
        return result;
      } catch (error) {
        await reply(response, 400, `You are not logged in. ${messageOf(error)}`);
        throw error;
      }
    },
    close: () => server.close().closeAllConnections(),
  };
}

async function reply(response: ServerResponse, status: number, text: string): Promise<void> {
  response.writeHead(status, {
    'content-type': 'text/plain; charset=utf-8',
    'x-content-type-options': 'nosniff',
    'cache-control': 'no-store',
  });
  // The tab may be closed already.
  await finished(response.end(`${text}\n`)).catch(() => {});
}
