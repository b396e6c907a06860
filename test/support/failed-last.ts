import type { Reporter, TestModule } from 'vitest/node';

/** Names every failed test at the very end, where a log that keeps only its last lines still shows them. */
export class FailedLast implements Reporter {
  onTestRunEnd(modules: readonly TestModule[]): void {
    for (const { project, relativeModuleId, children } of modules)
      for (const test of children.allTests('failed')) {
        const [problem] = test.result().errors?.[0]?.message.split('\n') ?? [];
        console.error(`FAILED [${project.name}] ${relativeModuleId} > ${test.fullName}: ${problem}`);
      }
  }
}
