import { spawn } from 'node:child_process';
import { readVariable } from '../../client/environment.js';
import { note } from '../output.js';

const OPENERS: Partial<Record<NodeJS.Platform, [string, ...string[]]>> = {
  darwin: ['open'],
  win32: ['rundll32', 'url.dll,FileProtocolHandler'],
};

/** The issuer chose part of the address, so it is never passed to a shell. */
export function openBrowser(url: string): void {
  const chosen = readVariable('BROWSER');
  const [program, ...args] = chosen ? [chosen] : (OPENERS[process.platform] ?? ['xdg-open']);
  spawn(program, [...args, url], { stdio: 'ignore', detached: true })
    .on('error', () => note(`Cannot start ${program}. Open the address yourself.`))
    .unref();
}
