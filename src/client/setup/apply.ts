/** Carries out a plan through the API's own routes, so each change is checked and logged as if made by hand. */
import type { JsonObject } from '../../core/encoding/json.js';
import { hasCode, messageOf, RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { readSetup, refusalOf, type Setup, type SetupFile } from '../../core/setup/files.js';
import { type FullPlan, makePlan, requirePlanOptions } from '../../core/setup/plan.js';
import { STAGES, type Stage, type Step } from '../../core/setup/planner.js';
import type { SetMember } from '../../core/setup/records.js';
import type { Plan, PlanOptions } from '../../core/setup/state.js';
import type { Input, Requester } from '../requester.js';
import { inBatches, readState } from './read-state.js';
import { Turn } from './turn.js';

export interface ApplyOptions extends PlanOptions {
  /** Sees the plan before anything changes, and throws to stop. Without it, pruning with an empty file is refused. */
  approve?: (plan: Plan) => Promise<void> | void;
  /** How long to wait for another apply to end. Default 5 minutes. */
  waitMs?: number;
  onWait?: (why: string) => void;
  onProgress?: (done: number, total: number) => void;
}

/** The steps of these stages do not depend on each other, and there may be thousands. */
const CONCURRENT: readonly Stage[] = ['agents', 'grants', 'old grants', 'late grants', 'late old grants'];

export async function diff(
  requester: Requester,
  files: readonly SetupFile[],
  options: PlanOptions,
): Promise<Plan> {
  requirePlanOptions(options);
  return (await checkedPlan(requester, readSetup(files), options)).shown;
}

export async function apply(
  requester: Requester,
  files: readonly SetupFile[],
  options: ApplyOptions,
): Promise<Plan> {
  requirePlanOptions(options);
  const setup = readSetup(files);
  const turn = new Turn(requester);
  await turn.begin(options.waitMs ?? LIMITS.applyWaitMs, options.onWait);
  try {
    const plan = await checkedPlan(requester, setup, options);
    if (options.approve) await options.approve(plan.shown);
    else if (options.prune && (files.length === 0 || setup.emptyFiles.length > 0)) refuseRemovals(plan);
    if (plan.unsaved.size > 0) await turn.keep([...plan.unsaved.values()]);
    if (plan.steps.length > 0) {
      await runSteps(requester, turn, plan, options);
      await requireMatch(requester, turn, setup, options);
    }
    await turn.end();
    return plan.shown;
  } catch (error) {
    // If this fails too, the turn runs out by itself.
    await turn.end().catch(() => {});
    throw error;
  }
}

function refuseRemovals({ steps }: FullPlan): void {
  if (steps.some(({ stopMark }) => stopMark))
    throw refusalOf(['Pruning with an empty file needs "approve", since the file may have been cut short.']);
}

async function checkedPlan(requester: Requester, setup: Setup, options: PlanOptions): Promise<FullPlan> {
  const plan = makePlan(setup, await readState(requester, setup.grants.keys()), options);
  const problems: string[] = [];
  for (const checks of inBatches(plan.checks, LIMITS.applyCallsAtOnce)) {
    const found = checks.map(({ place, body }) =>
      requester.call('checkSetup', { body }).then(
        () => [],
        (error) =>
          hasCode(error, 'unreachable', 'unavailable', 'rate_limited', 'invalid_token')
            ? Promise.reject(error)
            : [`${place}: ${messageOf(error)}`],
      ),
    );
    problems.push(...(await Promise.all(found)).flat());
  }
  if (problems.length > 0) throw refusalOf(problems);
  return plan;
}

async function runSteps(
  requester: Requester,
  turn: Turn,
  plan: FullPlan,
  { onProgress }: ApplyOptions,
): Promise<void> {
  const { steps } = plan;
  const batches = STAGES.flatMap((stage) => [
    ...inBatches(
      steps.filter((step) => step.stage === stage),
      CONCURRENT.includes(stage) ? LIMITS.applyCallsAtOnce : 1,
    ),
  ]);
  let done = 0;
  try {
    await turn.keep();
    for (const batch of batches) {
      const outcomes = await Promise.allSettled(batch.map((step) => runStep(requester, step, plan)));
      const succeeded = outcomes.filter((outcome) => outcome.status === 'fulfilled');
      const failed = outcomes.find((outcome) => outcome.status === 'rejected');
      done += succeeded.length;
      await turn
        .keep(succeeded.flatMap(({ value }) => value ?? []))
        .catch((error) => Promise.reject(failed?.reason ?? error));
      if (failed) throw failed.reason;
      onProgress?.(done, steps.length);
    }
  } catch (error) {
    throw reworded(
      error,
      (cause) => `${cause} ${done} of ${steps.length} steps were done. Applying again does the rest.`,
    );
  }
}

/** Resolves to the member to save, if the step stopped something that a later run may bring back. */
async function runStep(
  requester: Requester,
  { change, calls, stopMark }: Step,
  plan: FullPlan,
): Promise<SetMember | undefined> {
  const { kind, key, action } = change;
  let reply: JsonObject = {};
  try {
    for (const { operation, ...input } of calls)
      reply = (await requester.call(operation, input as Input<typeof operation>)) as JsonObject;
  } catch (error) {
    throw reworded(error, (cause) => `Could not ${action} the ${kind} ${key}. ${cause}`);
  }
  return stopMark && kind !== 'agent'
    ? { ...plan.memberOf(kind, key), stopped: String(reply[stopMark]) }
    : undefined;
}

/** Plans once more, so that success means that the node matched the files, whatever else was changing it. */
async function requireMatch(
  requester: Requester,
  turn: Turn,
  setup: Setup,
  options: PlanOptions,
): Promise<void> {
  const { shown, unsaved } = makePlan(setup, await readState(requester, setup.grants.keys()), {
    ...options,
    revive: false,
  });
  if (shown.changes.length === 0) return turn.keep([...unsaved.values()]);
  throw new RegistryError(
    'invalid_transition',
    'Something else changed the node meanwhile, so it does not match the files. Run diff, and apply again.',
    {
      why: 'stale',
      problems: shown.changes
        .slice(0, LIMITS.setupProblems)
        .map(({ kind, key }) => `The ${kind} ${key} differs.`),
    },
  );
}

function reworded(error: unknown, word: (cause: string) => string): unknown {
  return error instanceof RegistryError
    ? new RegistryError(error.code, word(error.message), error.extra)
    : error;
}
