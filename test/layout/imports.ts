import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import ts from 'typescript';

/** Each file under `src`, with the files that it imports: for types only, and lazily, too. */
export type Graph = Map<string, string[]>;

/** A folder may import those before it. */
const NODE_SIDE = [
  'core',
  'network',
  'store',
  'log',
  'replicas',
  'search',
  'registry',
  'federation',
  'delegation',
  'calls',
  'export',
  'access',
  'api',
  'interop',
  'http',
];

const MAY_IMPORT: Record<string, string[]> = {
  ...Object.fromEntries(NODE_SIDE.map((folder, at) => [folder, NODE_SIDE.slice(0, at)])),
  client: ['core', 'network'],
  enforce: ['core', 'network', 'client'],
  // The package's entry point, which also exports `requireAgent`.
  'client/index.ts': ['core', 'enforce'],
  // It replays a log in the browser.
  console: ['core', 'store', 'log', 'client'],
  node: [...NODE_SIDE, 'client'],
  guard: ['core', 'network', 'client', 'enforce'],
  cli: [...NODE_SIDE, 'client', 'node', 'guard'],
  'index.ts': ['core', 'client', 'node'],
};

export function readGraph(): Graph {
  const files = readdirSync('src', { recursive: true, encoding: 'utf8' }).filter((file) =>
    /\.tsx?$/.test(file),
  );
  const importsOf = (file: string) =>
    ts
      .preProcessFile(readFileSync(join('src', file), 'utf8'))
      .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
      .map(({ fileName }) => join(dirname(file), fileName).replace(/\.js$/, ''))
      .flatMap((stem) => files.filter((other) => other.replace(/\.tsx?$/, '') === stem));
  return new Map(files.map((file) => [file, importsOf(file)]));
}

export function importsAgainstTheOrder(graph: Graph): string[] {
  const folderOf = (file: string) => file.split('/')[0];
  return [...graph].flatMap(([file, imports]) => {
    const allowed = MAY_IMPORT[file] ?? MAY_IMPORT[folderOf(file)];
    if (!allowed) return `${file} is in no known folder`;
    return imports
      .filter((other) => ![folderOf(file), ...allowed].includes(folderOf(other)))
      .map((other) => `${file} imports ${other}`);
  });
}

export function circles(graph: Graph): string[] {
  const found: string[] = [];
  const done = new Set<string>();
  const visit = (file: string, path: string[]) => {
    if (path.includes(file)) found.push([...path.slice(path.indexOf(file)), file].join(' → '));
    else if (!done.has(file)) {
      for (const other of new Set(graph.get(file))) visit(other, [...path, file]);
      done.add(file);
    }
  };
  for (const file of graph.keys()) visit(file, []);
  return found;
}
