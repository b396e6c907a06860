/** Runs the services of a config file, and keeps them in step with it. */
import { dirname, resolve } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { decodeText } from '../../core/encoding/bytes.js';
import { RegistryError } from '../../core/errors.js';
import { type GuardSettings, type RunningGuard, runGuard } from '../../guard/guard.js';
import type { ServiceOptions } from '../../guard/service.js';
import { badInput } from '../exit.js';
import { inFile, readFile } from '../input.js';
import { onReload } from '../reload.js';
import { type ConfiguredService, parseConfig } from './config.js';
import { keyOf, serviceFlags } from './flags.js';
import { type OpenedService, openService, type ServiceDefaults } from './service-files.js';

export async function runConfigured(
  path: string,
  settings: GuardSettings,
  defaults: ServiceDefaults,
): Promise<RunningGuard> {
  if (path === '-') throw badInput('--config needs a file, which the guard reads again when it changes.');
  let running: OpenedService[] = [];

  /** A service whose flags are the same keeps its options, by which the guard knows to leave it alone. */
  const load = async (serve: (list: ServiceOptions[]) => Promise<RunningGuard>): Promise<RunningGuard> => {
    const config = await readFile(path, (bytes) => parseConfig(decodeText(bytes), resolve(dirname(path))));
    const [before, next]: [OpenedService[], OpenedService[]] = [running, []];
    try {
      for (const { flags } of config) {
        const same = before.find((old) => isDeepStrictEqual(old.flags, flags));
        next.push(same ?? (await openService(flags, defaults)));
      }
      const guard = await serve(next.map(({ options }) => options));
      running = next;
      for (const [at, service] of guard.services().entries())
        if (!before.includes(next[at] as OpenedService)) next[at]?.follow(service);
      return guard;
    } catch (error) {
      throw withLine(error, path, config[next.length], config);
    } finally {
      for (const service of [...before, ...next]) if (!running.includes(service)) service.unwatch();
    }
  };

  const follow = onReload<RunningGuard>([path], (guard) =>
    guard.reconfigure((replace) => load((list) => replace(list).then(() => guard))),
  );
  const guard = await load((list) => runGuard(settings, list));
  follow(guard);
  return guard;
}

/** The checks are those of the flags, so their messages are put in the file's words. */
function withLine(
  error: unknown,
  path: string,
  beingOpened: ConfiguredService | undefined,
  config: ConfiguredService[],
): unknown {
  if (!(error instanceof RegistryError)) return error;
  const service = beingOpened ?? config.find(({ flags }) => flags.name === error.extra.service);
  const keys = new Map(serviceFlags().map((row) => [row.option.long, `"${keyOf(row)}"`]));
  const detail = error.message.replace(/(?<= |^)--[a-z-]+/g, (flag) => keys.get(flag) ?? flag);
  return service ? inFile(path, service.refuse(`${service.flags.name}: ${detail}`)) : error;
}
