/** How a command ends. Scripts depend on these numbers: add to them, never change them. */
import { CommanderError } from 'commander';
import { type ErrorCode, messageOf, RegistryError } from '../core/errors.js';
import { wordFor } from '../core/remedies.js';
import { showError } from './output.js';

export const EXIT = {
  checkFailed: 1,
  badInput: 2,
  refused: 3,
  notFound: 4,
  conflict: 5,
  unavailable: 6,
  incomplete: 7,
  awaitsApproval: 8,
  environment: 9,
  internal: 70,
  closedPipe: 141,
} as const;

const EXIT_OF: Partial<Record<ErrorCode, number>> = {
  invalid_log: EXIT.checkFailed,
  anchor_mismatch: EXIT.checkFailed,
  peer_answer_invalid: EXIT.checkFailed,
  task_failed: EXIT.checkFailed,
  invalid_json: EXIT.badInput,
  invalid_request: EXIT.badInput,
  invalid_key: EXIT.badInput,
  body_too_large: EXIT.badInput,
  unauthorized: EXIT.refused,
  invalid_token: EXIT.refused,
  invalid_signature: EXIT.refused,
  clock_skew: EXIT.refused,
  forbidden: EXIT.refused,
  agent_cannot_act: EXIT.refused,
  invalid_delegation: EXIT.refused,
  peer_not_trusted: EXIT.refused,
  unknown_key: EXIT.refused,
  replayed: EXIT.refused,
  agent_not_found: EXIT.notFound,
  not_found: EXIT.notFound,
  peer_not_found: EXIT.notFound,
  agent_exists: EXIT.conflict,
  already_exists: EXIT.conflict,
  key_in_use: EXIT.conflict,
  invalid_transition: EXIT.conflict,
  approval_closed: EXIT.conflict,
  limit_reached: EXIT.conflict,
  peer_too_old: EXIT.conflict,
  calls_not_shared: EXIT.conflict,
  unreachable: EXIT.unavailable,
  unavailable: EXIT.unavailable,
  rate_limited: EXIT.unavailable,
  peer_unavailable: EXIT.unavailable,
  issuer_unavailable: EXIT.unavailable,
  route_not_found: EXIT.unavailable,
  method_not_allowed: EXIT.unavailable,
  not_confirmed: EXIT.incomplete,
  outcome_unknown: EXIT.incomplete,
  deadline_passed: EXIT.incomplete,
  invalid_config: EXIT.environment,
  invalid_data: EXIT.environment,
};

export function exitCodeOf(code: ErrorCode): number {
  return EXIT_OF[code] ?? EXIT.internal;
}

export function badInput(detail: string): RegistryError {
  return new RegistryError('invalid_request', detail);
}

export function reportFailure(error: unknown): void {
  // Commander throws after it has printed the help or the version, too.
  if (error instanceof CommanderError && /^commander\.(help|version)/.test(error.code)) {
    process.exitCode = error.exitCode === 0 ? 0 : EXIT.badInput;
    return;
  }
  const { code, message, extra } = explain(error);
  const problems = Array.isArray(extra.problems) && {
    problems: extra.problems.map((line) => wordFor('cli', line)),
  };
  showError({ ...extra, ...problems, code, detail: wordFor('cli', message) });
  process.exitCode = exitCodeOf(code);
}

function explain(error: unknown): RegistryError {
  if (error instanceof RegistryError) return error;
  if (error instanceof CommanderError) {
    const cause = error.message.replace(/^error: /, '').replace(/\n/g, ' ');
    return badInput(`${cause.replace(/\.?$/, '.')} Add --help for examples.`);
  }
  const fromSystem = error instanceof Error && 'syscall' in error;
  return new RegistryError(fromSystem ? 'invalid_data' : 'internal', messageOf(error));
}
