import type { SetupFile } from '../../core/setup/files.js';
import type { Plan, PlanOptions } from '../../core/setup/state.js';
import type { Requester } from '../requester.js';
import type { ApplyOptions } from './apply.js';

/** The node's set-up as files. It needs an admin. The code is loaded on first use, since few programs need YAML. */
export class SetupApi {
  constructor(private readonly requester: Requester) {}

  /** What `apply` would change. */
  async diff(files: readonly SetupFile[], options: PlanOptions = {}): Promise<Plan> {
    return (await import('./apply.js')).diff(this.requester, files, options);
  }

  /** Makes the node match the files, and resolves to what it changed. A problem in them changes nothing. */
  async apply(files: readonly SetupFile[], options: ApplyOptions = {}): Promise<Plan> {
    return (await import('./apply.js')).apply(this.requester, files, options);
  }

  /** Today's set-up, as YAML that `apply` reads, or as the JSON that it also reads. */
  async export({ format = 'yaml' }: { format?: 'yaml' | 'json' } = {}): Promise<string> {
    const { exportSetup, formatSetup } = await import('../../core/setup/export.js');
    const { readState } = await import('./read-state.js');
    const setup = exportSetup(await readState(this.requester));
    return format === 'json' ? JSON.stringify(setup) : formatSetup(setup);
  }
}
