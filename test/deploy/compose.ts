/**
 * Runs docker-compose.yml as plain processes. Only addresses and paths are changed. As root, each service
 * runs as its own user, so that file permissions mean what they do in a container.
 */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { parse } from 'yaml';
import { freePort } from '../support/mongod.js';
import { IMAGE, IMAGE_FILES, NODE_LIBRARIES } from './image.js';

export const { services } = parse(fs.readFileSync('docker-compose.yml', 'utf8'), { merge: true });

const IS_ROOT = process.getuid() === 0;

const serviceOf = (name: string) => ({ ...(services[name].build && IMAGE), ...services[name] });
const userOf = (name: string): number => Number.parseInt(serviceOf(name).user, 10);
const mountsOf = (name: string): string[][] => services[name].volumes.map((mount) => mount.split(':'));

/** The files of the image's final stage, and the programs, where any user can read them. */
function layOutImage(root: string, programs: Record<string, string>) {
  const { packages } = JSON.parse(fs.readFileSync('package-lock.json', 'utf8'));
  const isShipped = (path: string) =>
    !packages[path]?.dev && !/\/(\.bin|\.vite.*|obj|obj\.target)$/.test(path);
  for (const source of IMAGE_FILES)
    fs.cpSync(source, join(root, 'app', source), { recursive: true, filter: isShipped });
  if (NODE_LIBRARIES) {
    const filter = (path: string) => path === NODE_LIBRARIES || /\.so(\.\d+)*$/.test(path);
    fs.cpSync(NODE_LIBRARIES, join(root, 'lib'), { recursive: true, verbatimSymlinks: true, filter });
  }
  fs.mkdirSync(join(root, 'bin'));
  for (const [name, path] of Object.entries(programs)) fs.copyFileSync(path, join(root, 'bin', name));
}

export async function createCompose(programs: { mongod: string; nginx: string }) {
  const root = fs.mkdtempSync(join(tmpdir(), 'compose-'));
  fs.chmodSync(root, 0o755);
  layOutImage(root, { ...programs, node: process.execPath });
  const ports: Record<string, number> = {};
  for (const name of Object.keys(services)) if (services[name].expose) ports[name] = await freePort();
  const volume = (name: string) => join(root, 'volumes', name);
  const processes = new Set<ReturnType<typeof launch>>();
  const running = new Map<string, ReturnType<typeof launch>>();

  /** Rewrites `text` as the service `name` would see it. */
  function translate(name: string, text: string): string {
    const { tmpfs = [], network_mode = '' } = services[name];
    const host = network_mode.startsWith('service:') ? network_mode.slice('service:'.length) : name;
    const words: Record<string, string> = { '/app': join(root, 'app'), '0.0.0.0': '127.0.0.1' };
    for (const path of tmpfs) words[path] = volume(`${name}.tmp`);
    for (const [source, target] of mountsOf(name)) words[target] = volume(source);
    for (const [other, port] of Object.entries(ports)) {
      const { expose, networks } = services[other];
      words[`${other}:${expose[0]}`] = `127.0.0.1:${port}`;
      if (networks?.default) words[networks.default.ipv4_address] = '127.0.0.1';
      if (other !== host) continue;
      words[expose[0]] = `${port}`;
      words[`listen ${expose[0]}`] = `listen 127.0.0.1:${port}`;
    }
    const any = Object.keys(words).map((word) => word.replaceAll('.', '\\.'));
    return text.replace(new RegExp(`(?<![\\w.-])(${any.join('|')})(?![\\w.-])`, 'g'), (word) => words[word]);
  }

  function launch(name: string, argv: string[]) {
    const { PATH = '$PATH', ...variables } = {
      ...(services[name].build && IMAGE.environment),
      ...services[name].environment,
    };
    const env = Object.fromEntries(
      Object.entries<string>(variables).map(([key, value]) => [key, translate(name, value)]),
    );
    env.PATH = translate(name, PATH).replace('$PATH', `${join(root, 'bin')}:${process.env.PATH}`);
    const [program, ...args] = argv.map((word) => translate(name, word));
    const user = IS_ROOT ? { uid: userOf(name), gid: userOf(name) } : {};
    const child = spawn(program, args, { env, cwd: join(root, 'app'), ...user });
    const started = { child, stdout: '', stderr: '', exited: once(child, 'close').then(([code]) => code) };
    for (const stream of ['stdout', 'stderr'])
      child[stream].on('data', (chunk) => (started[stream] += chunk));
    processes.add(started);
    return started;
  }

  function setWritable(source: string, isWritable: boolean) {
    for (const name of ['.', ...fs.readdirSync(volume(source), { recursive: true, encoding: 'utf8' })]) {
      const path = join(volume(source), name);
      const { mode } = fs.statSync(path);
      fs.chmodSync(path, isWritable ? mode | 0o200 : mode & ~0o222);
    }
  }

  function prepareMounts(name: string) {
    for (const [source] of [...mountsOf(name), [`${name}.tmp`]]) {
      if (fs.existsSync(volume(source))) continue;
      const isFile = source.startsWith('./');
      fs.mkdirSync(isFile ? dirname(volume(source)) : volume(source), { recursive: true });
      if (isFile) fs.writeFileSync(volume(source), translate(name, fs.readFileSync(source, 'utf8')));
      else if (IS_ROOT) fs.chownSync(volume(source), userOf(name), userOf(name));
    }
  }

  /** Runs a service to its end. Its volumes can be written only meanwhile: all others mount them read-only. */
  async function run(name: string, command: string[] = services[name].command) {
    prepareMounts(name);
    const writable = mountsOf(name).filter(([, , mode]) => mode !== 'ro');
    for (const [source] of writable) setWritable(source, true);
    const started = launch(name, [...serviceOf(name).entrypoint, ...command]);
    const code = await started.exited;
    for (const [source] of writable) setWritable(source, false);
    if (code !== 0) throw new Error(`${name} exited with ${code}: ${started.stderr}`);
    return started.stdout;
  }

  const isHealthy = async (name: string) =>
    (await launch(name, serviceOf(name).healthcheck.test.slice(1)).exited) === 0;

  async function start(name: string) {
    if (running.has(name)) return;
    prepareMounts(name);
    const { entrypoint, command, healthcheck } = serviceOf(name);
    const started = launch(name, [...entrypoint, ...command]);
    running.set(name, started);
    for (let tries = 0; healthcheck && !(await isHealthy(name)); tries++) {
      if (started.child.exitCode !== null || tries > 200)
        throw new Error(`${name} is not healthy: ${started.stderr}`);
      await delay(300);
    }
  }

  function stop(name: string, signal: NodeJS.Signals = 'SIGTERM'): Promise<number> {
    const { child, exited } = running.get(name);
    running.delete(name);
    child.kill(signal);
    return exited;
  }

  async function up() {
    const begun: Record<string, Promise<unknown>> = {};
    const bringUp = (name: string) =>
      (begun[name] ??= Promise.all(Object.keys(services[name].depends_on ?? {}).map(bringUp)).then<unknown>(
        () => (services[name].restart ? start(name) : run(name)),
      ));
    await Promise.all(Object.keys(services).map((name) => services[name].profiles ?? bringUp(name)));
  }

  async function down() {
    // Killed outright, nginx would leave its workers behind.
    for (const { child } of processes) child.kill(child.spawnfile === 'nginx' ? 'SIGTERM' : 'SIGKILL');
    await Promise.allSettled([...processes].map(({ exited }) => exited));
    for (const name of fs.readdirSync(volume('.'))) setWritable(name, true);
    fs.rmSync(root, { recursive: true, force: true });
  }

  const url = (name: string) => `http://127.0.0.1:${ports[name]}`;
  return { up, down, start, stop, run, launch, isHealthy, volume, url, ports, processes, running };
}
