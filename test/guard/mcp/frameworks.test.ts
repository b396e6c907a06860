/** Frameworks with scripted models, as Globex's agents at Acme's guard. Each meets a refusal and goes on. */
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { MAIN, Workspace } from '../../cli/harness.js';
import { freePort } from '../../support/mongod.js';
import { needs } from '../../support/needs.js';
import { listening, Scene, type Visitor } from './scene.js';

const [LANGCHAIN, PYDANTIC_AI] = ['langchain', 'pydantic-ai'].map((name) => {
  const python = resolve(`.venv/${name}/bin/python`);
  return existsSync(python) && python;
});
const PLAN = 'The text of plan.txt';
const RUN = [expect.stringMatching(/^Refused: .*"files:read".*condition/), PLAN, 'Done'];

const here = new Workspace();
const scene = new Scene(here);
let url: string;
let httpFormUrl: string;
let planner: Visitor;

function script(python: string, name: string, args: string[]) {
  const path = resolve(`test/guard/mcp/frameworks/${name}.py`);
  return here.spawn(python, [path, ...args], { PYTHONPATH: resolve('clients/python/src') });
}

async function toldTo(python: string, name: string, args: string[]) {
  const { code, stdout, stderr } = await script(python, name, args).ended;
  expect(code, stderr).toBe(0);
  return JSON.parse(stdout);
}

beforeAll(async () => {
  if (!LANGCHAIN) return;
  const port = await freePort();
  const upstream = `http://127.0.0.1:${port}/mcp`;
  const { output } = script(LANGCHAIN, 'server', [String(port)]);
  await Promise.all([listening(upstream, output), scene.start()]);
  [url, httpFormUrl, planner] = await Promise.all([
    scene.guard(upstream, '--refusals results'),
    scene.guard(upstream),
    scene.visitor(['files:read'], 'arguments.path == "plan.txt"'),
  ]);
});

test('LangChain, over HTTP and through connect, and version 1 of the MCP SDK with one tool', async (context) => {
  const python = needs(context, 'LangChain, in .venv/langchain', LANGCHAIN);
  const narrow = await scene.visitor(['files:read']);
  const agents = [planner, narrow].flatMap(({ id, keyFile }) => [id, keyFile]);
  const args = [url, httpFormUrl, scene.globex.url, ...agents, process.execPath, MAIN];
  expect(await toldTo(python, 'with_langchain', args)).toEqual({
    http: RUN,
    connect: RUN,
    session: [
      expect.stringMatching(/^Refused: .*"files:delete"/),
      PLAN,
      'The text of later.txt',
      'completed',
    ],
    group: ['read', PLAN],
  });
});

test('Pydantic AI and OpenAI Agents', async (context) => {
  const python = needs(context, 'Pydantic AI and LangChain, in .venv', LANGCHAIN && PYDANTIC_AI);
  const args = [url, scene.globex.url, planner.id, planner.keyFile];
  expect(await toldTo(python, 'with_httpx2', args)).toEqual({ pydantic: RUN, openai: RUN, tokens: 2 });
});
