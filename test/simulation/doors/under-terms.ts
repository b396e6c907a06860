/** Calls under a grant that has a limit or approvers. */
import type { Grant } from '../access.js';
import type { Caller } from '../cast.js';
import type { Service } from '../service.js';
import type { Reply } from '../sockets.js';
import { callKeyOf } from '../terms.js';
import type { World } from '../world.js';
import { headersOf, isAbout } from './gates.js';

const STATUSES = [200, 401, 403, 429, 503];

/** After progress, a refusal comes as a tool's result, which has words and no `why`. */
const WORDS = {
  approval_pending: 'Once it is approved',
  approval_denied: 'An approver denied',
  approval_used: 'has used that approval',
  over_limit: 'has too few left',
};

function whyIn(reply: string) {
  const told = Object.keys(WORDS).find((why) => reply.includes(WORDS[why]));
  return (
    /"why":"(over_limit|not_counted|approval_(pending|denied|used))"/.exec(reply)?.[1] ?? told ?? 'refused'
  );
}

export interface TermCall {
  /** A tool's arguments, which only the MCP guard is sent. */
  given?: object;
  /** Only with progress does a caller learn that its call is being held. */
  asksProgress?: boolean;
  /** How long it stays open if it is let in. */
  lastsMs?: number;
}

/** Resolves to `ran`, or to the `why` of a refusal over a term, or to `refused` for any other. */
export async function callUnderTerms(
  world: World,
  service: Service,
  caller: Caller,
  grant: Grant,
  { given, asksProgress, lastsMs = 0 }: TermCall = {},
) {
  const { judge, ledger, access, openCalls, terms } = world;
  await new Promise<void>((resolve) => service.whenAwake(resolve));
  const { node: by, questions } = service;
  const [earlier, process] = [questions.length, by.serving];
  const door = `${service.door} ${grant.approvers ? 'with approvers' : 'under a limit'}`;
  const answerOf = (name: string) => ({
    door: name,
    by,
    ...access.needs(by, caller, { capability: grant.name, method: 'GET' }, false),
    leaseMs: by.longestLeaseMs,
  });
  const onArrival = terms.sending(grant, caller.agent);

  return new Promise<string>((resolve) => {
    let hasRun = false;
    const onAdmitted = (reply: Reply) => {
      hasRun = true;
      const asked = questions.slice(earlier).find((question) => isAbout(question, caller));
      judge.admitted({ ...answerOf(door), askedAt: asked?.at });
      onArrival();
      if (grant.approvers) {
        const { name = grant.name, arguments: arrived = {} } = reply.body
          ? JSON.parse(reply.body).params
          : {};
        terms.ran(callKeyOf(caller.agent.name, name, arrived));
      }
      if (world.network.faulty) ledger.count(`${door} admitted in the storm`);
      if (by.serving !== process) ledger.count(`${door} admitted across a restart`);
      if (caller.accessToken) ledger.count(`${door} admitted with a token`);
      const needs = () => answerOf(`open call at ${door}`);
      if (lastsMs > 0) world.attempt(() => openCalls.stream({ service, needs, connection, reply }, lastsMs));
      else reply.end();
      resolve('ran');
    };
    const onStatus = (status: number) => {
      if (hasRun) return;
      if (!STATUSES.includes(status)) ledger.violate('internal', `${service.name} answered ${status}`);
      if (status !== 200) return;
      // Once its request is approved or withdrawn, the guard decides anew, and may have to wait for its node.
      const isOver = () =>
        connection.destroyed ||
        terms.isApproved(callKeyOf(caller.agent.name, grant.name, given)) ||
        service.withdrawn.has(connection.received.match(/cap_\w+/g)?.at(-1));
      world.attempt(() =>
        openCalls.hold({ service, needs: () => answerOf('held call'), connection, isOver }),
      );
    };
    const body =
      given && JSON.stringify({ arguments: given, ...(asksProgress && { _meta: { progressToken: 1 } }) });
    const request = {
      method: 'GET',
      path: `/${grant.name}`,
      headers: headersOf(caller, service.now()),
      body,
    };
    const connection = service.call(request, onAdmitted, onStatus);
    connection.once('close', () => {
      if (hasRun) return;
      const why = whyIn(connection.received);
      judge.refused(answerOf(door));
      ledger.count(`${door}: ${why}`);
      resolve(why);
    });
  });
}
