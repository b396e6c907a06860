import { resolve } from 'node:path';
import { test } from 'vitest';
import { Workspace } from '../cli/harness.js';
import { javaScript, tellStory } from '../hiring/story.js';
import { pythonEnvironment } from './python.js';

const here = new Workspace();

test("a Python caller finds and hires a partner's JavaScript agent, and gets the result from its replacement", async (context) => {
  const env = pythonEnvironment(context);
  await tellStory(here, {
    caller: (args) => here.spawn('python3', [resolve('clients/python/tests/story_caller.py'), ...args], env),
    agent: javaScript(here).agent,
  });
});
