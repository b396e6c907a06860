import { BaseSequencer, type TestSpecification } from 'vitest/node';

/** These take minutes each. Vitest would go by a file's size, and could leave one to run alone at the end. */
const LONGEST = [
  'test/package/',
  'test/simulation/',
  'test/client/python-hire.test.ts',
  'test/replicas/faults.test.ts',
  'test/deploy/compose.test.ts',
  'test/guard/command/stock.test.ts',
  'test/compatibility/',
  'test/docs/',
];

export class LongestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const isLong = ({ moduleId }: TestSpecification) => LONGEST.some((path) => moduleId.includes(path));
    const sorted = await super.sort(files);
    return [...sorted.filter(isLong), ...sorted.filter((file) => !isLong(file))];
  }
}
