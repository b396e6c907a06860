// Times requests, each from before its connection is opened to the end of its reply. It is a process of its own, so
// that the time holds no wait for the process that sends the flood.
import { once } from 'node:events';
import { request } from 'node:http';

process.on('message', async ({ url, method, headers, body }) => {
  const started = performance.now();
  try {
    const [response] = await once(request(url, { method, headers, agent: false }).end(body), 'response');
    const text = Buffer.concat(await response.toArray()).toString();
    process.send({ status: response.statusCode, text, ms: Math.round(performance.now() - started) });
  } catch (error) {
    process.send({ text: error.message });
  }
});
