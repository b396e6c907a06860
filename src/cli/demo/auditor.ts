/**
 * The demo's A2A agent, a program of its own. It is written on the stock SDK, and knows nothing of any registry.
 * It prints its address. Its argument is how many milliseconds it takes over each invoice.
 */
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { AgentCard, Task, TaskArtifactUpdateEvent, TaskStatusUpdateEvent } from '@a2a-js/sdk';
import {
  AgentEvent,
  type AgentExecutor,
  DefaultRequestHandler,
  type ExecutionEventBus,
  InMemoryTaskStore,
  type RequestContext,
} from '@a2a-js/sdk/server';
import { agentCardHandler, jsonRpcHandler, UserBuilder } from '@a2a-js/sdk/server/express';
import express from 'express';

const INVOICE = /\bINV-\d+\b/g;
const pauseMs = Number(process.argv[2] ?? 0);

class Auditor implements AgentExecutor {
  readonly #working = new Map<string, { contextId: string; stopping: AbortController }>();

  async execute({ taskId, contextId, userMessage }: RequestContext, bus: ExecutionEventBus): Promise<void> {
    const text = userMessage.parts
      .map(({ content }) => (content?.$case === 'text' ? content.value : ''))
      .join();
    const invoices: string[] = text.match(INVOICE) ?? [];
    const stopping = new AbortController();
    this.#working.set(taskId, { contextId, stopping });
    bus.publish(
      AgentEvent.task(Task.fromJSON({ id: taskId, contextId, status: { state: 'TASK_STATE_SUBMITTED' } })),
    );
    for (const at of invoices.keys()) {
      this.#report(bus, taskId, 'WORKING', `Reading invoice ${at + 1} of ${invoices.length}`);
      await sleep(pauseMs, undefined, { signal: stopping.signal }).catch(() => {});
      if (stopping.signal.aborted) return;
    }
    const twice = new Set(invoices.filter((invoice, at) => invoices.indexOf(invoice) < at));
    const finding =
      twice.size > 0 ? `Billed twice: ${[...twice].join(', ')}` : 'No invoice was billed twice.';
    const artifact = { artifactId: 'finding', parts: [{ text: finding }] };
    bus.publish(AgentEvent.artifactUpdate(TaskArtifactUpdateEvent.fromJSON({ taskId, contextId, artifact })));
    this.#report(bus, taskId, 'COMPLETED');
    this.#working.delete(taskId);
  }

  async cancelTask(taskId: string, bus: ExecutionEventBus): Promise<void> {
    this.#report(bus, taskId, 'CANCELED');
    this.#working.get(taskId)?.stopping.abort();
    this.#working.delete(taskId);
  }

  #report(bus: ExecutionEventBus, taskId: string, state: string, text?: string): void {
    const message = text && { messageId: crypto.randomUUID(), role: 'ROLE_AGENT', parts: [{ text }] };
    const status = { state: `TASK_STATE_${state}`, ...(message && { message }) };
    const contextId = this.#working.get(taskId)?.contextId;
    bus.publish(AgentEvent.statusUpdate(TaskStatusUpdateEvent.fromJSON({ taskId, contextId, status })));
  }
}

const app = express();
const server = app.listen(0, '127.0.0.1');
await once(server, 'listening');
const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
const card = AgentCard.fromJSON({
  name: 'Invoice auditor',
  description: 'Reviews supplier invoices, and reports duplicate charges.',
  version: '1.0.0',
  supportedInterfaces: [{ url: `${url}/a2a`, protocolBinding: 'JSONRPC', protocolVersion: '1.0' }],
  capabilities: { streaming: true },
  defaultInputModes: ['text/plain'],
  defaultOutputModes: ['text/plain'],
  skills: [
    {
      id: 'audit:invoices',
      name: 'Audit invoices',
      description: 'Finds invoices that were billed twice.',
      tags: ['finance'],
    },
  ],
});
const requestHandler = new DefaultRequestHandler(card, new InMemoryTaskStore(), new Auditor());
app.use('/.well-known/agent-card.json', agentCardHandler({ agentCardProvider: requestHandler }));
app.use('/a2a', jsonRpcHandler({ requestHandler, userBuilder: UserBuilder.noAuthentication }));
process.stdout.write(`${url}\n`);
