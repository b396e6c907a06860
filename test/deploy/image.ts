/** What the Dockerfile's final stage says. */
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

const finalStage = readFileSync('Dockerfile', 'utf8')
  .replaceAll('\\\n', '')
  .split(/^FROM /m)
  .at(-1);
const instructions = (name: string) =>
  [...finalStage.matchAll(new RegExp(`^${name} (.*)`, 'gm'))].map(([, rest]) => rest);
export const IMAGE = {
  user: instructions('USER')[0],
  entrypoint: JSON.parse(instructions('ENTRYPOINT')[0]),
  healthcheck: { test: ['CMD', ...JSON.parse(instructions('HEALTHCHECK')[0].split(' CMD ')[1])] },
  environment: Object.fromEntries(
    instructions('ENV')[0]
      .split(/\s+/)
      .map((pair) => pair.split('=')),
  ),
};

/** The checkout's files and folders that are in /app. */
export const IMAGE_FILES = instructions('COPY').flatMap((copy) =>
  copy.replace('--from=build /app/', '').split(' ').slice(0, -1),
);

const beside = join(process.execPath, '../../lib');
/** Some builds of Node are a small program that finds the rest of itself in `../lib`. */
export const NODE_LIBRARIES =
  existsSync(beside) && readdirSync(beside).some((name) => name.startsWith('libnode.so'))
    ? beside
    : undefined;
