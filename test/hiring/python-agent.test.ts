import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { test } from 'vitest';
import { Workspace } from '../cli/harness.js';
import { needs } from '../support/needs.js';
import { javaScript, tellStory } from './story.js';

const here = new Workspace();

test("a JavaScript caller finds and hires a partner's Python agent, and gets the result from its replacement", async (context) => {
  const python = resolve('.venv/agents/bin/python');
  needs(context, `a2a-sdk in ${python}`, existsSync(python));
  await tellStory(here, {
    caller: javaScript(here).caller,
    agent: (args) => here.spawn(python, [resolve('test/hiring/auditor.py'), ...args]),
  });
});
