import { expect } from 'vitest';
import { collect } from '../support/nodes.js';
import type { NodeProcess } from './node-process.js';

const ACTIONS = ['deploy:staging'];

/** Tasks for the agents of `home`, from an issuer there and one at its partner. */
export class Tasks {
  readonly #given = [];
  #holders = 0;

  private constructor(
    private readonly home: NodeProcess,
    private readonly issuers,
  ) {}

  static async between(home: NodeProcess, partner: NodeProcess) {
    await Promise.all([home.hire('spare-1', ACTIONS), home.hire('spare-2', ACTIONS)]);
    const issuerAt = async (node) => ({ node, signer: await node.hire(`lead-${home.org}`, ACTIONS) });
    return new Tasks(home, await Promise.all([home, partner].map(issuerAt)));
  }

  get count() {
    return this.#given.length;
  }

  /** A new agent that holds, from each issuer, two tasks that may move and one that may not. */
  async newHolder() {
    const holder = await this.home.hire(`holder-${this.#holders++}`, ACTIONS);
    for (const { node, signer } of this.issuers) {
      for (const reassign of [true, false, true]) {
        const task = { number: this.#given.length, reassign };
        await node.admin.delegations.issue(
          { subject_id: holder.id, scope: { actions: ACTIONS }, task },
          signer,
        );
        this.#given.push(task);
      }
    }
    return holder;
  }

  /** Each task has one holder that can act, or is returned because it may not move. Both nodes say the same. */
  async expectSettled() {
    await expect.poll(() => this.#unsettled(), { interval: 50, timeout: 90_000 }).toEqual([]);
  }

  async #unsettled() {
    const { home } = this;
    const issued = await Promise.all(
      this.issuers.map(({ node, signer }) => collect(node.admin.delegations.list({ issuer_id: signer.id }))),
    );
    const copies = await collect(home.admin.delegations.list());
    const { agents } = await home.admin.list({ capability: ACTIONS, status: 'active', limit: 1000 });
    const able = new Set(agents.map(({ agent_id }) => agent_id));
    const endsOf = (delegations, number) =>
      delegations
        .filter(({ task, status }) => task.number === number && status !== 'reassigned')
        .map(({ token_id, status, subject_id }) => ({ token_id, status, holder: subject_id.split('@')[0] }));
    return this.#given.flatMap(({ number, reassign }) => {
      const [ends, atHome] = [endsOf(issued.flat(), number), endsOf(copies, number)];
      const isRight = ({ status, holder }) =>
        able.has(holder) ? status === 'pending' : status === 'returned' && !reassign;
      const isSettled =
        ends.length === 1 && isRight(ends[0]) && JSON.stringify(ends) === JSON.stringify(atHome);
      return isSettled ? [] : { number, ends, atHome };
    });
  }
}
