/**
 * Packs `agent-registry-client`, and passes its arguments on to `npm pack`. The files and dependencies are
 * whatever the client's entry point imports, so there is no list to keep up to date.
 */
import { spawnSync } from 'node:child_process';
import { copyFileSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { tmpdir } from 'node:os';
import { dirname, join, posix, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const main = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const entry = main.exports['./client'];
/** Loaded only by the calls that need it. */
const OPTIONAL = '@a2a-js/sdk';

/** The text of each file by its path in the package. It is compiled in memory, since `dist` may be stale. */
function compile() {
  const { config } = ts.readConfigFile(join(ROOT, 'tsconfig.json'), ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, ROOT);
  const program = ts.createProgram([join(ROOT, 'src/client/index.ts')], {
    ...options,
    typeRoots: [join(ROOT, 'node_modules/@types')],
    noEmitOnError: true,
  });
  const compiled = new Map();
  const { emitSkipped, diagnostics } = program.emit(undefined, (path, text) =>
    compiled.set(relative(ROOT, path).replaceAll(sep, '/'), text),
  );
  if (emitSkipped) throw new Error(ts.formatDiagnostics(diagnostics, ts.createCompilerHost(options)));
  return compiled;
}

/** The files and packages that the entry point's code and types reach. */
function followImports(compiled) {
  const files = new Set([entry.default, entry.types].map(posix.normalize));
  const dependencies = {};
  // A Set's loop also visits what is added on the way.
  for (const file of files) {
    for (const { fileName: specifier } of ts.preProcessFile(compiled.get(file), true, true).importedFiles) {
      if (specifier.startsWith('.')) {
        const path = posix.join(posix.dirname(file), specifier);
        files.add(file.endsWith('.d.ts') ? path.replace(/\.js$/, '.d.ts') : path);
      } else if (!isBuiltin(specifier)) {
        const [name] = /^(@[^/]+\/)?[^/]+/.exec(specifier);
        if (!main.dependencies[name]) throw new Error(`${file} imports ${name}, which is not a dependency.`);
        dependencies[name] = main.dependencies[name];
      }
    }
  }
  return { files, dependencies };
}

function manifestWith({ [OPTIONAL]: optional, ...dependencies }) {
  return {
    name: `${main.name}-client`,
    version: main.version,
    description: 'The typed client of agent-registry, and its gateway middleware, without the node.',
    license: main.license,
    type: main.type,
    engines: main.engines,
    types: entry.types,
    exports: { '.': entry, './package.json': './package.json' },
    dependencies,
    // The types name Node's own. As a peer, the project's version is the only one installed.
    peerDependencies: {
      '@types/node': main.devDependencies['@types/node'].replace(/^\^(\d+).*/, '>=$1'),
      [OPTIONAL]: optional,
    },
    peerDependenciesMeta: { [OPTIONAL]: { optional: true } },
  };
}

function writePackage(folder) {
  const compiled = compile();
  const { files, dependencies } = followImports(compiled);
  for (const file of files) {
    // A project whose `types` setting leaves Node out would not load them otherwise.
    const header = file === posix.normalize(entry.types) ? '/// <reference types="node" />\n' : '';
    mkdirSync(dirname(join(folder, file)), { recursive: true });
    writeFileSync(join(folder, file), header + compiled.get(file));
  }
  writeFileSync(join(folder, 'package.json'), `${JSON.stringify(manifestWith(dependencies), null, 2)}\n`);
  copyFileSync(join(ROOT, 'LICENSE'), join(folder, 'LICENSE'));
  copyFileSync(join(ROOT, 'scripts/client-readme.md'), join(folder, 'README.md'));
}

const folder = mkdtempSync(join(tmpdir(), 'agent-registry-client-'));
try {
  writePackage(folder);
  const { status, error } = spawnSync('npm', ['pack', folder, ...process.argv.slice(2)], {
    // Where `npm run` was typed, so that a relative --pack-destination means what it does to `npm pack`.
    cwd: process.env.INIT_CWD,
    stdio: 'inherit',
  });
  if (error) throw error;
  process.exitCode = status ?? 1;
} finally {
  rmSync(folder, { recursive: true, force: true });
}
