import { expect } from 'vitest';
import { paged } from '../../src/client/administration.js';
import { collect } from '../support/nodes.js';
import type { NodeProcess } from './node-process.js';

const stateOf = ({ agent_id, revision, status, public_key, metadata }) =>
  JSON.stringify([agent_id, revision, status, public_key, metadata]);

/** What one node has said yes to, for checking against what it holds later. */
export class Acknowledged {
  readonly #changes = [];
  readonly #heartbeats = [];

  get count() {
    return this.#changes.length + this.#heartbeats.length;
  }

  change(reply) {
    this.#changes.push(reply);
  }

  heartbeat(reply) {
    this.#heartbeats.push(reply);
  }

  /** Each change is in the log, and what is served is that change or a later one. Returns the agents. */
  async expectKeptBy({ admin }: NodeProcess) {
    const records = (await collect(admin.audit.entries())).flatMap((entry) => entry.records);
    const logged = new Set(records.filter(({ kind }) => kind === 'agent').map(({ value }) => stateOf(value)));
    expect(this.#changes.map(stateOf).filter((state) => !logged.has(state))).toEqual([]);

    const pages = paged(
      (cursor) => admin.list({ limit: 1000, cursor }),
      (page) => page.agents,
    );
    const served = new Map((await collect(pages)).map((agent) => [agent.agent_id, agent]));
    const isServed = (reply) => {
      const agent = served.get(reply.agent_id);
      return agent && agent.revision >= reply.revision && logged.has(stateOf(agent));
    };
    expect(this.#changes.filter((reply) => !isServed(reply))).toEqual([]);
    const isSeen = ({ agent_id, last_seen }) => served.get(agent_id)?.last_seen >= last_seen;
    expect(this.#heartbeats.filter((reply) => !isSeen(reply))).toEqual([]);
    return served;
  }
}
