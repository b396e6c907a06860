/** An A2A agent on the stock JavaScript server, whose every step the test decides. */
import { once } from 'node:events';
import { AgentCard, Message, Task, TaskArtifactUpdateEvent, TaskStatusUpdateEvent } from '@a2a-js/sdk';
import { AgentEvent, DefaultRequestHandler, InMemoryTaskStore } from '@a2a-js/sdk/server';
import { jsonRpcHandler, restHandler, UserBuilder } from '@a2a-js/sdk/server/express';
import express from 'express';
import { expect, onTestFinished } from 'vitest';

export const SKILL = 'audit:invoices';

/** One message that the agent has received. */
export class Job {
  isCancelled = false;
  readonly message;
  readonly ended: Promise<void>;
  #end!: () => void;

  constructor(
    private readonly context,
    private readonly bus,
  ) {
    this.message = Message.toJSON(context.userMessage);
    this.ended = new Promise((resolve) => {
      this.#end = resolve;
    });
  }

  get #ids() {
    return { taskId: this.context.taskId, contextId: this.context.contextId };
  }

  start() {
    const { taskId: id, contextId } = this.#ids;
    const fresh = Task.fromJSON({ id, contextId, status: { state: 'TASK_STATE_SUBMITTED' } });
    this.bus.publish(AgentEvent.task(this.context.task ?? fresh));
    return this.status('WORKING');
  }

  status(state: string, text?: string | object[]) {
    const status = { state: `TASK_STATE_${state}`, message: text && this.#said(text) };
    this.bus.publish(AgentEvent.statusUpdate(TaskStatusUpdateEvent.fromJSON({ ...this.#ids, status })));
    if (state !== 'WORKING' && state !== 'AUTH_REQUIRED') this.#end();
    return this;
  }

  output(part: string | object, { artifactId = 'report', append = false } = {}) {
    const artifact = { artifactId, parts: [typeof part === 'string' ? { text: part } : part] };
    this.bus.publish(
      AgentEvent.artifactUpdate(TaskArtifactUpdateEvent.fromJSON({ ...this.#ids, artifact, append })),
    );
    return this;
  }

  finish(text: string) {
    return this.output(text).status('COMPLETED');
  }

  /** With a message in place of a task. */
  answer(text: string) {
    this.bus.publish(AgentEvent.message(Message.fromJSON({ ...this.#said(text), taskId: '' })));
    this.#end();
  }

  #said(text: string | object[]) {
    const parts = typeof text === 'string' ? [{ text }] : text;
    return { ...this.#ids, messageId: crypto.randomUUID(), role: 'ROLE_AGENT', parts };
  }
}

export interface WorkerOptions {
  binding?: string;
  version?: string;
  streaming?: boolean;
  skills?: string[];
  extensions?: object[];
  work?(job: Job): unknown;
  /** Runs before the SDK's handlers. */
  before?: express.RequestHandler;
}

export async function startWorker(options: WorkerOptions = {}) {
  const { binding = 'JSONRPC', version = '1.0', streaming = true, work = (job) => job.start() } = options;
  const app = express();
  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  const url = `http://127.0.0.1:${server.address().port}`;
  const card = {
    name: 'Auditor',
    description: 'Checks invoices',
    version: '1.0.0',
    supportedInterfaces: [{ url: `${url}/a2a`, protocolBinding: binding, protocolVersion: version }],
    capabilities: { streaming, extensions: options.extensions },
    defaultInputModes: ['text/plain'],
    defaultOutputModes: ['text/plain'],
    skills: (options.skills ?? [SKILL]).map((id) => ({
      id,
      name: 'Audit',
      description: 'Checks invoices',
      tags: ['finance'],
    })),
  };
  const jobs: Job[] = [];
  const byTask = new Map<string, Job>();
  const executor = {
    async execute(context, bus) {
      const job = new Job(context, bus);
      jobs.push(job);
      byTask.set(context.taskId, job);
      await work(job);
      await job.ended;
    },
    async cancelTask(taskId: string) {
      const job = byTask.get(taskId);
      job.isCancelled = true;
      job.status('CANCELED');
    },
  };
  const requestHandler = new DefaultRequestHandler(
    AgentCard.fromJSON(card),
    new InMemoryTaskStore(),
    executor,
  );
  const handling = {
    requestHandler,
    userBuilder: UserBuilder.noAuthentication,
    legacyCompat: { enabled: true },
  };
  app.get('/.well-known/agent-card.json', (_request, response) => void response.json(card));
  if (options.before) app.use(options.before);
  app.use('/a2a', binding === 'JSONRPC' ? jsonRpcHandler(handling) : restHandler(handling));

  const job = async (index = 0) => {
    await expect.poll(() => jobs.length).toBeGreaterThan(index);
    return jobs[index];
  };
  return { url, card, server, jobs, job };
}
