/** The caller of story.ts, on the built package. */
import { Agent, RegistryError } from 'agent-registry/client';

const [url, id, keyFile, query, message] = process.argv.slice(2);
const print = (line) => process.stdout.write(`${JSON.stringify(line)}\n`);

const planner = await Agent.open({ url, id, keyFile });
const { agents } = await planner.registry.search(query);
print({ found: agents[0].agent_id });
try {
  print({ result: await planner.hire(agents[0], message, { onProgress: print }) });
} catch (error) {
  if (!(error instanceof RegistryError)) throw error;
  print({ error: error.code });
}
