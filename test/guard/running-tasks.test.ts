import { expect, test } from 'vitest';
import { LIMITS } from '../../src/core/limits.js';
import { RunningTasks } from '../../src/guard/running-tasks.js';

function start() {
  const [table, watches] = [new RunningTasks(), new Set()];
  const watch = (_wants, cut) => {
    watches.add(cut);
    return () => watches.delete(cut);
  };
  const tasksOf = (id: string) => table.of('files', { id, watch, decideAgain: () => ({}) }, () => {});
  const begin = (caller: string, count: number) => {
    for (let id = 0; id < count; id++) tasksOf(caller).note(String(id), { wants: () => [] });
  };
  return { table, watches, tasksOf, begin };
}

test('a caller past its share forgets its own oldest task, and no other', () => {
  const { watches, tasksOf, begin } = start();
  begin('quiet', 1);
  begin('busy', LIMITS.runningTasksPerCaller + 1);
  expect([tasksOf('quiet').has('0'), tasksOf('busy').has('0'), tasksOf('busy').has('1')]).toEqual([
    true,
    false,
    true,
  ]);
  expect(watches.size).toBe(LIMITS.runningTasksPerCaller + 1);
});

test('the table is bounded, and a task that is seen again or forgotten leaves no watch behind', () => {
  const { table, watches, begin } = start();
  for (let caller = 0; caller <= LIMITS.runningTasks; caller++) begin(`bot-${caller}`, 1);
  begin('bot-7', 1);
  expect(watches.size).toBe(LIMITS.runningTasks);
  table.forgetAll('files');
  expect(watches.size).toBe(0);
});
