/** A forward proxy on loopback. Whatever host a request names, it goes to one port of this machine. */
import { once } from 'node:events';
import { createServer, request as forward } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { connect } from 'node:net';
import { onTestFinished } from 'vitest';

export async function listen(server) {
  const sockets = [];
  server.on('connection', (socket) => sockets.push(socket.on('error', () => {})));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  const { port } = server.address();
  return { port, url: `http://127.0.0.1:${port}`, sockets };
}

/** With no `port`, it refuses with 403 and `marks`. As Squid does, it tunnels only to the ports in `tunnels`. */
export async function startProxy(
  port?: number | string,
  { login = '', tunnels = [443], tls = undefined, marks = {} } = {},
) {
  const asked: string[] = [];
  const agents: string[] = [];
  const refusalOf = ({ method, url, headers }) => {
    asked.push(`${method} ${url}`);
    agents.push(headers['user-agent']);
    if (login && headers['proxy-authorization'] !== `Basic ${Buffer.from(login).toString('base64')}`)
      return 407;
    return !port || (method === 'CONNECT' && !tunnels.includes(Number(url.split(':').at(-1)))) ? 403 : 0;
  };
  const server = tls ? createSecureServer(tls) : createServer();
  server.on('request', (request, response) => {
    const status = refusalOf(request);
    if (status)
      return response.writeHead(status, { 'content-type': 'text/html', ...marks }).end('<h1>No</h1>');
    const { pathname, search } = new URL(request.url);
    const { 'proxy-authorization': _login, ...headers } = request.headers;
    const options = {
      host: '127.0.0.1',
      port,
      method: request.method,
      path: pathname + search,
      headers,
      agent: false,
    };
    const onward = forward(options, (reply) =>
      reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
    );
    request.pipe(onward.on('error', () => response.destroy()));
    response.on('close', () => onward.destroy());
  });
  server.on('connect', (request, socket) => {
    const status = refusalOf(request);
    if (status) return socket.end(`HTTP/1.1 ${status} No\r\n\r\n`);
    socket.write('HTTP/1.1 200 OK\r\n\r\n');
    const onward = connect(Number(port), '127.0.0.1');
    for (const end of [socket, onward]) end.on('error', () => {});
    socket.pipe(onward).pipe(socket);
  });
  return { ...(await listen(server)), asked, agents };
}
