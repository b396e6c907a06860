import { readdirSync, readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { configDefaults, defineConfig } from 'vitest/config';
import { FIXED_VARIABLES } from './test/support/environment.js';
import { FailedLast } from './test/support/failed-last.js';
import { LongestFirst } from './test/support/longest-first.js';
import { MONGOD } from './test/support/mongod.js';

// These take minutes and a quiet machine, so only `npm run test:faults` runs them.
const exclude = [...configDefaults.exclude, 'test/faults/{soak,overload}.test.ts'];

/** A file that replaces a module needs a process of its own, which only the slow project gives it. */
const MOCKING = readdirSync(new URL('test', import.meta.url), { recursive: true, encoding: 'utf8' })
  .map((name) => `test/${name}`)
  .filter((path) => path.endsWith('.test.ts'))
  .filter((path) => /\bvi\.(mock|doMock)\(/.test(readFileSync(new URL(path, import.meta.url), 'utf8')));

/** They start other programs or explore many cases. `npm test` leaves them out, so that it takes five minutes. */
const SLOW = [
  ...MOCKING,
  'test/{cli,client,compatibility,console,deploy,docs,export,faults,hiring,interop,model,package,replicas,simulation}/**/*.test.ts',
  'test/access/{gateway,open-responses,proxies,proxies-tokens}.test.ts',
  'test/cards/{commands,sdks}.test.ts',
  'test/federation/{introductions,nginx,restore,split-views,witness-servers,witnessing}.test.ts',
  'test/guard/{a2a/stock,command,command/stock,mcp/clients,mcp/frameworks}.test.ts',
  'test/issuers/matrix.test.ts',
  'test/network/{programs,trust}.test.ts',
  'test/node/durability.test.ts',
  'test/people/clients.test.ts',
  'test/registry/tpm.test.ts',
  'test/search/extremes.test.ts',
];

/**
 * These run again on MongoDB. The `Store` contract covers each of its methods, so a file belongs here only if it
 * rests on what differs between the stores: queries and their order, deadlines, notes that writers contend for,
 * reads that wait, a replica's presence, and restores. test/replicas runs on MongoDB alone.
 */
const STORE_DEPENDENT = [
  'test/store/{bounds,contract,formats}.test.ts',
  'test/access/{acknowledgements,many-agents,pause,grants,limits,named-grants,oauth,review,services,waits}.test.ts',
  'test/call-approvals/{holding,requests}.test.ts',
  'test/calls/record.test.ts',
  'test/calls/evidence.test.ts',
  'test/delegation/{shares,tasks}.test.ts',
  'test/federation/{confirmation,feed,restore,split-views}.test.ts',
  'test/http/{shortcuts,spec}.test.ts',
  'test/log/history.test.ts',
  'test/node/library.test.ts',
  'test/people/{code-flow,people,record}.test.ts',
  'test/registry/{alerts,deadlines,heartbeats,listings,repeats,search}.test.ts',
  'test/setup/runs.test.ts',
  'test/search/{embeddings,index}.test.ts',
];

const withMongoDb = {
  extends: true,
  test: { name: 'mongodb', include: STORE_DEPENDENT, globalSetup: 'test/support/shared-mongod.ts' },
} as const;

export default defineConfig({
  test: {
    setupFiles: 'test/support/set-up.ts',
    // Node reads the locale as a worker starts, which is before the set-up.
    env: FIXED_VARIABLES,
    // Tests often wait for a process or a lease, so it takes three workers to keep two cores busy.
    maxWorkers: Math.max(3, availableParallelism() - 1),
    reporters: ['default', new FailedLast()],
    diff: { truncateThreshold: 60 },
    sequence: { sequencer: LongestFirst },
    // Generous, because they only catch hangs: no test measures time.
    testTimeout: 180_000,
    hookTimeout: 120_000,
    expect: { requireAssertions: true, poll: { timeout: 30_000, interval: 10 } },
    projects: [
      {
        extends: true,
        // Its files share their workers, since loading the product takes longer than most of them do.
        test: {
          name: 'quick',
          include: ['test/**/*.test.ts'],
          exclude: [...exclude, ...SLOW],
          isolate: false,
        },
      },
      { extends: true, test: { name: 'slow', include: SLOW, exclude } },
      // Without mongod, the tests in test/replicas say that they skipped.
      ...(MONGOD || process.env.CI ? [withMongoDb] : []),
    ],
  },
});
