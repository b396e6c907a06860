import { availableParallelism } from 'node:os';
import { configDefaults, defineConfig } from 'vitest/config';
import { FIXED_VARIABLES } from './test/support/environment.js';
import { MONGOD } from './test/support/mongod.js';

// These take minutes and a quiet machine, so only `npm run test:faults` runs them.
const exclude = [...configDefaults.exclude, 'test/faults/{soak,overload}.test.ts'];

/** They start other programs or explore many cases. `npm test` leaves them out, so that it takes five minutes. */
const SLOW = [
  'test/{cli,client,compatibility,console,deploy,docs,faults,hiring,interop,model,package,replicas,simulation}/**/*.test.ts',
  'test/access/{gateway,open-responses,proxies,proxies-tokens}.test.ts',
  'test/cards/{commands,sdks}.test.ts',
  'test/federation/{introductions,nginx,restore,split-views,witness-servers,witnessing}.test.ts',
  'test/guard/{a2a/stock,command,mcp/clients}.test.ts',
  'test/issuers/matrix.test.ts',
  'test/network/programs.test.ts',
  'test/node/durability.test.ts',
  'test/registry/tpm.test.ts',
  'test/search/extremes.test.ts',
];

const withMongoDb = {
  extends: true,
  test: {
    name: 'mongodb',
    include: [
      'test/{store,search,registry,http,federation,delegation,access}/**/*.test.ts',
      'test/cards/sharing.test.ts',
      'test/node/library.test.ts',
      'test/interop/{a2a,ard,did,mcp}.test.ts',
    ],
    globalSetup: 'test/support/shared-mongod.ts',
  },
} as const;

export default defineConfig({
  test: {
    setupFiles: 'test/support/set-up.ts',
    // Node reads the locale as a worker starts, which is before the set-up.
    env: FIXED_VARIABLES,
    // Vitest would use one on two cores, and the other core would often be idle.
    maxWorkers: Math.max(2, availableParallelism() - 1),
    // Generous, because they only catch hangs: no test measures time.
    testTimeout: 180_000,
    hookTimeout: 120_000,
    expect: { requireAssertions: true, poll: { timeout: 30_000, interval: 10 } },
    projects: [
      {
        extends: true,
        test: { name: 'quick', include: ['test/**/*.test.ts'], exclude: [...exclude, ...SLOW] },
      },
      { extends: true, test: { name: 'slow', include: SLOW, exclude } },
      // The same suites again, on the other store. Without mongod, the tests in test/replicas say that they skipped.
      ...(MONGOD || process.env.CI ? [withMongoDb] : []),
    ],
  },
});
