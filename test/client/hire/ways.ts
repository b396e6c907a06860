/** Agents that both clients must understand alike. */
import express from 'express';

export const EXTENSION = 'https://extensions.example/billing/v1';

const CALL = {
  data: { id: 'call-1', name: 'adk_request_confirmation', args: { hint: 'Pay 40?' } },
  metadata: { adk_type: 'function_call', adk_is_long_running: true },
};

/** What it does depends on what it is told. */
export function work(job) {
  const [{ text, data }] = job.message.parts;
  if (data) return job.start().finish(JSON.stringify(data.response.confirmed));
  job.start();
  if (text === 'update') job.status('WORKING', 'Looking').status('WORKING', 'Forty').status('COMPLETED');
  else if (text === 'pay') job.output('Draft', { artifactId: 'draft' }).status('INPUT_REQUIRED', [CALL]);
  else if (text === 'ask') job.status('INPUT_REQUIRED', 'Which year?');
  else if (text === 'sign in') job.status('AUTH_REQUIRED', 'Open https://login.example');
  else if (text === 'context') job.finish(job.message.contextId);
  else job.status('COMPLETED');
}

/** Turns away a caller that does not declare the extension. */
export const requiringExtension = express.Router().use(express.json(), (request, response, next) => {
  if (request.headers['a2a-extensions'] === EXTENSION) return next();
  response.json({ jsonrpc: '2.0', id: request.body.id, error: { code: -32008, message: 'Required' } });
});
