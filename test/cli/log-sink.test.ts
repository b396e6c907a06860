import { execFileSync, spawn } from 'node:child_process';
import { closeSync, constants, openSync, readFileSync, readSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as turnEnd } from 'node:timers/promises';
import { expect, it, onTestFinished } from 'vitest';
import { LogSink } from '../../src/cli/log-sink.js';
import { LIMITS } from '../../src/core/limits.js';
import { tempFolder } from '../support/nodes.js';

function open(path, flags) {
  const fd = openSync(path, flags);
  onTestFinished(() => closeSync(fd));
  return fd;
}

it('has written each line by the end of its turn', async () => {
  const path = join(tempFolder(), 'log');
  const sink = new LogSink(open(path, 'w'), () => {});
  for (const line of ['één\n', 'two\n']) sink.write(line);
  await turnEnd();
  sink.write('three\n');
  await turnEnd();
  expect(readFileSync(path, 'utf8')).toBe('één\ntwo\nthree\n');
});

it('holds a bounded amount for a reader that has stalled, keeps lines whole, and counts the rest', () => {
  const path = join(tempFolder(), 'pipe');
  execFileSync('mkfifo', [path]);
  const pipe = open(path, constants.O_RDWR | constants.O_NONBLOCK);
  let dropped: number | undefined;
  const sink = new LogSink(pipe, (count) => (dropped = count));
  const line = (index) => `${index} ${'é'.repeat(400)}\n`;
  const total = Math.ceil((2 * LIMITS.heldLogBytes) / 400);
  for (let index = 0; index < total; index++) {
    sink.write(line(index));
    if (index === 1000) sink.flush();
  }

  const chunks = [];
  for (let turns = 0; dropped === undefined && turns < 10_000; turns++) {
    sink.flush();
    const chunk = Buffer.alloc(2 ** 20);
    chunks.push(chunk.subarray(0, readSync(pipe, chunk)));
  }
  expect(dropped).toBeGreaterThan(total / 3);
  const kept = Array.from({ length: total - dropped }, (_, index) => line(index)).join('');
  expect(Buffer.concat(chunks).toString() === kept).toBe(true);
});

it('gives a slow reader everything before the process exits', async () => {
  const script = `
    import { LogSink } from './dist/cli/log-sink.js';
    const sink = new LogSink(process.stderr.fd, () => {});
    process.once('exit', () => sink.finish());
    for (let line = 0; line < 5000; line++) sink.write('x'.repeat(199) + '\\n');`;
  const { stderr } = spawn(process.execPath, ['--input-type=module', '-e', script]);
  expect(Buffer.concat(await stderr.toArray()).length).toBe(5000 * 200);
});
