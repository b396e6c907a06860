/** Real builds of the releases, for the tests that hold this version to them. */
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import Database from 'better-sqlite3';
import { beforeAll, beforeEach, onTestFinished } from 'vitest';
import { Workspace } from '../cli/harness.js';
import type { ManualClock } from './clock.js';
import { needs } from './needs.js';
import { TestNode, tempFolder } from './nodes.js';

const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));
/** Inside node_modules, so that a build finds the checkout's dependencies. */
const CACHE = join(CHECKOUT, 'node_modules/.cache/agent-registry');
const LOCK_TIMEOUT_MS = 110_000;

/** Without the caller's GIT_DIR or TAR_OPTIONS. Git needs HOME to learn which checkouts it may read. */
const env = { PATH: process.env.PATH, HOME: process.env.HOME };
const require = createRequire(import.meta.url);

export type ClientModule = typeof import('../../src/client/index.js');
export type MainModule = typeof import('../../src/index.js');

/** One version of the package, compiled. Its modules have this version's types. */
export class Build {
  readonly cli: string;

  constructor(
    readonly name: string,
    readonly folder: string,
  ) {
    this.cli = join(folder, 'dist/cli/main.js');
  }

  /** Runs this build's commands, and with `serve` its nodes. Pass another workspace to share its files. */
  workspace(beside?: Workspace): Workspace {
    return new Workspace({ cli: this.cli, folder: beside?.folder });
  }

  client(): Promise<ClientModule> {
    return this.import('agent-registry/client');
  }

  main(): Promise<MainModule> {
    return this.import('agent-registry');
  }

  /**
   * Takes an entry point, or a path such as `./dist/cli/program.js`. Node loads it and Vite does not, so
   * it goes through the `exports` of the build's package.json, as in a user's program.
   */
  async import<Module>(specifier: string): Promise<Module> {
    return createRequire(join(this.folder, 'package.json'))(specifier);
  }

  /** A node of this build in the test's own process, which this version's client drives. */
  async startNode(org: string, { clock }: { clock: ManualClock }): Promise<TestNode> {
    const partner = new TestNode(org, clock, {
      data: tempFolder(),
      adminToken: 'the-admin-token-of-a-partner',
    });
    partner.node = await (await this.main()).createNode({ org, clock, port: 0, ...partner.options });
    partner.admin = partner.client({ token: partner.options.adminToken });
    partner.anyone = partner.client();
    onTestFinished(() => partner.stop());
    return partner;
  }
}

export class Release extends Build {
  constructor(
    number: number,
    readonly commit: string,
  ) {
    super(`release ${number}`, join(CACHE, commit));
  }
}

export const thisVersion = new Build('this version', CHECKOUT);
export const release1 = new Release(1, 'cda5e1caa99f9975903668533b55ab34e3775d5d');
export const release2 = new Release(2, '2f4418122e2ab03ec35f24e04b7de2e3842e173b');
export const RELEASES = [release1, release2];

/** For `describe.each`: every release, after its name. */
export const NAMED_RELEASES = RELEASES.map((release) => [release.name, release] as const);

/**
 * Call it in a file or a `describe`, in place of `beforeAll`. It builds the release, then runs `setUp`.
 * Where git's history lacks the commit, each test says that it skipped, and in CI fails.
 */
export function needsRelease(release: Release, setUp?: () => Promise<unknown>): void {
  const found = spawnSync('git', ['cat-file', '-e', release.commit], { cwd: CHECKOUT, env }).status === 0;
  beforeEach((context) => {
    needs(context, `git, and commit ${release.commit} in its history`, found);
  });
  if (!found) return;
  beforeAll(async () => {
    buildOnce(release);
    await setUp?.();
  });
}

function buildOnce(release: Release): void {
  if (existsSync(release.folder)) return;
  mkdirSync(CACHE, { recursive: true });
  // Unlike a lock file, SQLite's lock ends with a worker that is killed while it builds.
  const lock = new Database(`${release.folder}.lock`, { timeout: LOCK_TIMEOUT_MS });
  try {
    lock.exec('BEGIN EXCLUSIVE');
    if (!existsSync(release.folder)) build(release);
  } finally {
    lock.close();
  }
}

function build(release: Release): void {
  const cwd = `${release.folder}.partial`;
  rmSync(cwd, { recursive: true, force: true });
  mkdirSync(cwd);
  const paths = ['package.json', 'tsconfig.json', 'src', 'federation'];
  execFileSync('git', ['archive', '--output', join(cwd, 'source.tar'), release.commit, ...paths], {
    cwd: CHECKOUT,
    env,
  });
  execFileSync('tar', ['-xf', 'source.tar'], { cwd, env });
  // Its types were checked when it was released, and a dependency's newer types must not fail the build.
  const tsc = [require.resolve('typescript/bin/tsc'), '--noCheck', '--declaration', 'false'];
  execFileSync(process.execPath, tsc, { cwd, env, stdio: ['ignore', 'inherit', 'inherit'] });
  // Last, so that a folder with this name is always a whole build.
  renameSync(cwd, release.folder);
}
