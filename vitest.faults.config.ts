import { defineConfig } from 'vitest/config';
import base from './vitest.config.js';

/** The fault tests at their full sizes, one file at a time so that none is another's load. */
export default defineConfig({
  test: {
    ...base.test,
    projects: undefined,
    include: ['test/faults/*.test.ts'],
    fileParallelism: false,
    env: { ...base.test?.env, AGENT_REGISTRY_TEST_FAULTS: 'full' },
  },
});
