/** The demo's chapters on what an agent did at a partner, and on proving that later. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Agent } from '../../client/index.js';
import { say } from '../output.js';
import { runCommand } from './child.js';
import { type Cast, PLANNER, SECOND_AUDITOR } from './hiring.js';
import { claim, eventually, heading } from './narrator.js';

function evidenceFile({ network }: Cast): string {
  return join(network.folder, 'incident.jsonl');
}

export async function tellIncident(cast: Cast): Promise<void> {
  const { acme, globex, keys } = cast;
  heading("Globex has doubts about Acme's planner, and Acme wants to know what it did there.");
  const planner = await Agent.open({ id: PLANNER, key: keys.get(PLANNER), url: acme.url });
  const services = await globex.admin.services();
  const url = `${services.find(({ name }) => name === SECOND_AUDITOR)?.url}/a2a`;
  const headers = { authorization: `Bearer ${await planner.accessToken(url, { org: globex.org })}` };
  await globex.admin.suspend(PLANNER, { reason: 'It asks for too much.' }, { confirm: true });
  const { status } = await fetch(url, { method: 'POST', headers });
  claim(
    'Globex suspends the planner there. It calls again with a token that it still has, and is refused.',
    status === 403,
  );

  const search = { agent: PLANNER, org: '*', verdict: 'refused' } as const;
  await globex.admin.peers.update(acme.org, { share_calls: true });
  const isKnown = await eventually(async () => (await acme.admin.calls.search(search)).calls.length > 0);
  claim("Globex lets Acme see the calls of Acme's own agents. Acme's operator runs one command:", isKnown);
  const words = ['calls', '--agent', 'planner', '--org', '*', '--data', acme.data];
  const { passed, printed } = runCommand([...words, '--evidence', evidenceFile(cast)]);
  say('', "      agent-registry calls --agent planner --org '*' --evidence incident.jsonl", '');
  say(
    ...printed
      .trimEnd()
      .split('\n')
      .map((line) => `      ${line}`),
    '',
  );
  claim(
    "It shows the hires with Globex's grant, the cut and the refusal, and saves Globex's proofs.",
    passed && [/ allowed +grt_/, / cut: /, / refused: /].every((line) => line.test(printed)),
  );
}

/** Call it once the nodes are off. */
export function checkIncident(cast: Cast): void {
  heading("An auditor is handed the evidence of the planner's calls.");
  const saved = readFileSync(evidenceFile(cast), 'utf8');
  const verifies = (evidence: string): boolean =>
    runCommand(['audit', 'verify', '--calls', '-', '--fingerprint', cast.globex.fingerprint], evidence)
      .passed;
  claim(
    'A copy in which the refused call was allowed fails.',
    !verifies(saved.replace('"refused"', '"allowed"')),
  );
  claim('With both nodes off, the evidence verifies: Globex signed exactly these records.', verifies(saved));
}
