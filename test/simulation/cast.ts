import type { PrivateKey } from '../../src/client/index.js';
import type { Host } from './host.js';
import type { Request } from './http.js';
import type { Right } from './judge.js';
import type { Consent } from './people.js';
import type { World } from './world.js';

export interface Agent extends Right {
  id: string;
  capabilities: string[];
  /** The key that it acts with. A key that was replaced stays in `keys`, for a thief to go on using. */
  key: PrivateKey;
  keys: PrivateKey[];
  /** The delegations to it, oldest first. */
  delegations: Delegation[];
  /** Itself, with each access token that it has been given. */
  accessTokens: Caller[];
  /** Its owner's signed requests, each with the revision that it made. */
  overheard: { request: Request; revision: number }[];
  /** Whether an operator's change is under way. One at a time, so that no refusal is another operator's doing. */
  isChanging: boolean;
}

export interface Delegation extends Right {
  token: string;
  issuer: Agent;
  /** Where its chain starts. */
  root: Host;
  isConstrained: boolean;
  /** All that it rests on, itself included. */
  rights: Right[];
}

/** An agent, calling with a key and perhaps a delegation. */
export interface Caller {
  agent: Agent;
  key: PrivateKey;
  delegation: Delegation | undefined;
  /** Under which it acts for a person. Only the token endpoint takes one. */
  consent?: Consent;
  rights: Right[];
  /** What it got for that key and delegation or consent, and shows in their place. `scope` is one capability. */
  accessToken?: { secret: string; issuer: Host; scope: string };
}

export const rightsOf = (agent: Agent, key = agent.key): Right[] => [
  agent,
  { home: agent.home, name: key.publicKey },
];

/** The agents of every organisation. */
export class Cast {
  readonly agents: Agent[] = [];
  /** The few that callers keep asking about, so that caches are warm when they change. */
  readonly popular: Agent[] = [];
  #named = 0;

  constructor(private readonly world: World) {}

  async register(home: Host, capabilities = ['deploy', 'read']) {
    const [id, key] = [`bot-${this.#named++}`, this.world.newKey()];
    const entry = { agent_id: id, owner: 'platform', capabilities, tags: ['night', 'shift'] };
    await home.admin.register(entry, { key });
    const agent = {
      home,
      id,
      capabilities,
      name: `${id}@${home.org}`,
      key,
      keys: [key],
      delegations: [],
      accessTokens: [],
      overheard: [],
      isChanging: false,
    };
    this.agents.push(agent);
    return agent as Agent;
  }

  /** One that operators have not stopped, if there is any. */
  pickActive(among: Agent[]): Agent | undefined {
    const { dice, judge } = this.world;
    return dice.pick(among.filter((agent) => judge.standing(agent).length === 0));
  }

  callerOf(
    agent: Agent,
    key = this.world.dice.chance(0.7) ? agent.key : this.world.dice.pick(agent.keys),
    isDelegated = this.world.dice.chance(0.4),
  ): Caller {
    const delegation = isDelegated ? agent.delegations.at(-1) : undefined;
    return { agent, key, delegation, rights: [...rightsOf(agent, key), ...(delegation?.rights ?? [])] };
  }
}
