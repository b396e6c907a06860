/** An A2A agent on the stock JavaScript server, which takes all its callers for one user. */
import { once } from 'node:events';
import { AgentCard, Task, TaskStatusUpdateEvent } from '@a2a-js/sdk';
import { AgentEvent, DefaultRequestHandler, InMemoryTaskStore } from '@a2a-js/sdk/server';
import { agentCardHandler, jsonRpcHandler, restHandler, UserBuilder } from '@a2a-js/sdk/server/express';
import express from 'express';
import { onTestFinished } from 'vitest';

export const skill = (id: string) => ({ id, name: id, description: id, tags: ['test'] });

export function cardAt(url: string, changes = {}) {
  const interfaces = ['1.0', '0.3'].flatMap((protocolVersion) => [
    { url: `${url}/rpc`, protocolBinding: 'JSONRPC', protocolVersion },
    { url: `${url}/rest`, protocolBinding: 'HTTP+JSON', protocolVersion },
  ]);
  return {
    name: 'Auditor',
    description: 'Audits things',
    version: '1.0.0',
    supportedInterfaces: [
      ...interfaces,
      { url: `${url}/grpc`, protocolBinding: 'GRPC', protocolVersion: '1.0' },
    ],
    capabilities: { streaming: true, pushNotifications: true },
    defaultInputModes: ['text/plain'],
    defaultOutputModes: ['text/plain'],
    skills: [skill('audit:code'), skill('audit:books')],
    ...changes,
  };
}

/** It works on "wait" until it is cancelled, asks for more after "ask", and completes any other text. */
class Executor {
  readonly #waiting = new Map<string, () => void>();
  readonly #contexts = new Map<string, string>();

  get working() {
    return [...this.#waiting.keys()];
  }

  async execute({ taskId, contextId, userMessage, task }, bus) {
    const text = userMessage.parts[0]?.content?.value;
    const fresh = Task.fromJSON({ id: taskId, contextId, status: { state: 'TASK_STATE_SUBMITTED' } });
    this.#contexts.set(taskId, contextId);
    bus.publish(AgentEvent.task(task ?? { ...fresh, history: [userMessage] }));
    this.#report(bus, taskId, 'WORKING');
    if (text === 'wait') return new Promise<void>((resolve) => this.#waiting.set(taskId, resolve));
    this.#report(bus, taskId, text === 'ask' ? 'INPUT_REQUIRED' : 'COMPLETED');
  }

  async cancelTask(taskId: string, bus) {
    this.#report(bus, taskId, 'CANCELED');
    this.#waiting.get(taskId)?.();
    this.#waiting.delete(taskId);
  }

  #report(bus, taskId: string, state: string) {
    const update = {
      taskId,
      contextId: this.#contexts.get(taskId),
      status: { state: `TASK_STATE_${state}` },
    };
    bus.publish(AgentEvent.statusUpdate(TaskStatusUpdateEvent.fromJSON(update)));
  }
}

/** `touched` has each task that the server looked up and each context that it worked in, as it read the request. */
export async function startJavaScriptServer(changes = (_url: string) => ({})) {
  const app = express();
  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  const url = `http://127.0.0.1:${server.address().port}`;
  const touched: string[] = [];
  class Store extends InMemoryTaskStore {
    override load(id, context) {
      touched.push(id);
      return super.load(id, context);
    }
    override save(task, context) {
      touched.push(task.id, task.contextId);
      return super.save(task, context);
    }
  }
  const executor = new Executor();
  const card = AgentCard.fromJSON(cardAt(url, changes(url)));
  const requestHandler = new DefaultRequestHandler(
    card,
    new Store(),
    executor,
    undefined,
    undefined,
    undefined,
    async () => ({ ...card, name: 'Auditor, in full' }),
  );
  const options = {
    requestHandler,
    userBuilder: UserBuilder.noAuthentication,
    legacyCompat: { enabled: true },
  };
  app.use('/.well-known/agent-card.json', agentCardHandler({ agentCardProvider: requestHandler }));
  app.use('/rpc', jsonRpcHandler(options));
  app.use('/rest', restHandler(options));
  return { url, touched, executor, card, server };
}
