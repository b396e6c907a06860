/** CEL conditions, on grants and in delegations' `cel:` constraints. A partner may have written one. */
import { type ASTNode, Environment } from '@marcbachmann/cel-js';
import { LRUCache } from 'lru-cache';
import { RE2JS } from 're2js';
import { isAmbiguous, whyAmbiguousResource } from '../delegation/scope.js';
import type { JsonObject } from '../encoding/json.js';
import { messageOf, quote, RegistryError } from '../errors.js';
import { LIMITS } from '../limits.js';
import { type Cost, childrenOf, costOf, FUNCTIONS, stepsOf } from './condition-cost.js';

const CONSTRAINT_PREFIX = 'cel:';
/** It covers compiling too, so that one call cannot bring any number of new conditions. */
const STEPS_PER_CONDITION = 200;
const PATTERN_STATES_PER_STEP = 32;
const STEPS_PER_DURATION = 50;
const LONGEST_DURATION = 32;
/** The engine looks for a part of up to this length in linear time. */
const SHORT_PART = 250;
const COMPARISONS_PER_STEP = 1024;

/** The library's versions can take far longer than their inputs' size suggests, so ours stand in for them. */
const METERED: ReadonlySet<string> = new Set(['matches', 'duration', 'contains', 'indexOf']);

/** What a condition sees. To read something that the door does not know is an error. */
export interface Circumstances {
  agent: { id: string; org: string; owner: string };
  person?: { name: string; groups: string[] };
  now: number;
  action?: string;
  resource?: string;
  /** Why the door could name no resource, as a clause. */
  whyNoResource?: string;
  method?: string;
  /** The request's target as it was sent, with or without its query. */
  path?: string;
  arguments?: JsonObject;
  /** Why no right may rest on this argument, as a clause. With no name, on the arguments as a whole. */
  whyUnusable?(argument: string | undefined): string | undefined;
}

interface Compiled {
  evaluate(values: object): unknown;
  cost: Cost;
}

/** The condition in a delegation's constraint, or undefined if the constraint is the service's own to judge. */
export function conditionIn(constraint: string): string | undefined {
  return constraint.startsWith(CONSTRAINT_PREFIX) ? constraint.slice(CONSTRAINT_PREFIX.length) : undefined;
}

/** Compiles and evaluates conditions, and keeps what it has compiled. A node or a door has one. */
export class Conditions {
  readonly #compiled = new LRUCache<string, Compiled>({ max: LIMITS.compiledConditions });
  readonly #patterns = new LRUCache<string, RE2JS>({ max: LIMITS.compiledConditions / 10 });
  #environment: Environment | undefined;
  /** The budget of the evaluation under way. Evaluation never waits, so there is only one. */
  #budget = { steps: 0 };

  /** Throws `invalid_request` unless `source` is a condition that can be evaluated. */
  require(source: string): void {
    this.#compile(source);
  }

  /** Whether it reads the variable. It throws as `require` does. */
  reads(source: string, variable: string): boolean {
    return this.#compile(source).cost.paths.some(([name]) => name === variable);
  }

  /** As `require`, for conditions that must all hold for one call, and so must fit in its budget together. */
  requireAll(sources: readonly string[]): void {
    let steps = 0;
    for (const source of sources) {
      steps += leastStepsOf(this.#compile(source).cost);
      if (steps > LIMITS.conditionSteps)
        throw new RegistryError(
          'invalid_request',
          'The CEL conditions take too much work together. Use fewer.',
        );
    }
  }

  /**
   * Judges the conditions of one call, which share one budget and draw on `shared` too. The result gives null if
   * one holds, and otherwise why not.
   */
  of(
    circumstances: Circumstances,
    shared = { steps: Number.POSITIVE_INFINITY },
  ): (source: string) => string | null {
    const own = { steps: LIMITS.conditionSteps as number };
    let values: object | undefined;
    return (source) => {
      own.steps = Math.min(own.steps, shared.steps);
      const before = own.steps;
      this.#budget = own;
      let reads: Cost['paths'] = [];
      try {
        this.#spend(STEPS_PER_CONDITION);
        const { evaluate, cost } = this.#compile(source);
        reads = cost.paths;
        values ??= valuesOf(circumstances);
        this.#spend(stepsOf(cost, values, own.steps));
        const result = evaluate(values);
        // CEL lets `||` and `exists` absorb an error, that of a spent budget too.
        this.#spend(0);
        return whyArgumentsUnusable(reads, circumstances) ?? (result === true ? null : 'it is false');
      } catch (error) {
        if (error instanceof RegistryError) return error.message.replace(/\.$/, '');
        return whyLacking(reads, circumstances) ?? `it cannot be evaluated (${summaryOf(error)})`;
      } finally {
        if (before > 0) shared.steps -= before - Math.max(own.steps, 0);
      }
    };
  }

  #spend(steps: number): void {
    this.#budget.steps -= steps;
    if (!(this.#budget.steps >= 0)) throw new RegistryError('forbidden', 'it takes too much work');
  }

  #compile(source: string): Compiled {
    const known = this.#compiled.get(source);
    if (known) return known;
    try {
      if (source.length > LIMITS.conditionLength)
        throw new Error(`It is longer than ${LIMITS.conditionLength} characters`);
      this.#environment ??= this.#createEnvironment();
      const evaluate = this.#environment.parse(source);
      const cost = costOf(evaluate.ast);
      if (!(leastStepsOf(cost) <= LIMITS.conditionSteps)) throw new Error('It takes too much work');
      this.#restrict(evaluate.ast);
      const { valid, type, error } = evaluate.check();
      if (!valid) throw error;
      if (type !== 'bool' && type !== 'dyn') throw new Error(`It gives ${type}, and not true or false`);
      this.#compiled.set(source, { evaluate, cost });
      return { evaluate, cost };
    } catch (error) {
      throw new RegistryError(
        'invalid_request',
        `${quote(source)} is not a valid CEL condition: ${summaryOf(error)}.`,
      );
    }
  }

  #createEnvironment(): Environment {
    const library = new Environment({ unlistedVariablesAreDyn: true });
    const duration = library.parse('duration(text)');
    const searchBy = (source: string) => {
      const search = library.parse(source);
      return (text: string, part: string, from?: bigint): unknown => {
        if (part.length > SHORT_PART) this.#spend((text.length * part.length) / COMPARISONS_PER_STEP);
        return search({ text, part, from });
      };
    };
    return (
      new Environment({ limits: { maxAstNodes: LIMITS.conditionNodes, maxDepth: 32 } })
        .registerVariable({ name: 'agent', schema: { id: 'string', org: 'string', owner: 'string' } })
        .registerVariable({ name: 'person', schema: { name: 'string', groups: 'list<string>' } })
        .registerVariable('action', 'string')
        .registerVariable('resource', 'string')
        .registerVariable('method', 'string')
        .registerVariable('path', 'string')
        .registerVariable('now', 'google.protobuf.Timestamp')
        .registerVariable('arguments', 'map')
        .registerFunction('metered_duration(string): google.protobuf.Duration', (text: string) => {
          // The library's parser takes cubic time over a run of digits.
          if (text.length > LONGEST_DURATION) throw new Error('The duration is too long');
          this.#spend(STEPS_PER_DURATION);
          return duration({ text });
        })
        .registerFunction('string.metered_contains(string): bool', searchBy('text.contains(part)'))
        .registerFunction('string.metered_indexOf(string): int', searchBy('text.indexOf(part)'))
        .registerFunction('string.metered_indexOf(string, int): int', searchBy('text.indexOf(part, from)'))
        // The library's own `matches` backtracks, and can take for ever. CEL specifies RE2, which cannot.
        .registerFunction('string.metered_matches(string): bool', (text: string, source: string) => {
          const pattern = this.#patternOf(source);
          this.#spend((pattern.programSize() * (text.length + 1)) / PATTERN_STATES_PER_STEP);
          return pattern.matcher(text).find();
        })
    );
  }

  #restrict(node: ASTNode): void {
    if ((node.op === 'call' || node.op === 'rcall') && !FUNCTIONS.has(node.args[0]))
      throw new Error(`The function ${node.args[0]} is not available here`);
    for (const child of childrenOf(node)) this.#restrict(child);
    if ((node.op !== 'call' && node.op !== 'rcall') || !METERED.has(node.args[0])) return;
    if (node.op === 'rcall' && node.args[0] === 'matches') this.#requirePattern(node.args[2][0]);
    (node.args as unknown[])[0] = `metered_${node.args[0]}`;
  }

  #requirePattern(pattern: ASTNode | undefined): void {
    if (pattern?.op !== 'value' || typeof pattern.args !== 'string')
      throw new Error('The pattern of matches must be written out');
    this.#patternOf(pattern.args);
  }

  #patternOf(source: string): RE2JS {
    const pattern = this.#patterns.get(source) ?? RE2JS.compile(source);
    if (pattern.programSize() > LIMITS.patternSize) throw new Error('The pattern of matches is too large');
    this.#patterns.set(source, pattern);
    return pattern;
  }
}

function leastStepsOf(cost: Cost): number {
  return STEPS_PER_CONDITION + stepsOf(cost, {}, LIMITS.conditionSteps);
}

/** A name that a service could read as another is left out, so that no condition is met by its spelling. */
function whyArgumentsUnusable(reads: Cost['paths'], { whyUnusable }: Circumstances): string | undefined {
  const names = new Set(reads.filter(([variable]) => variable === 'arguments').map(([, name]) => name));
  return [...names].map((name) => whyUnusable?.(name)).find((cause) => cause !== undefined);
}

/** The library would only call the variable unknown. */
function whyLacking(reads: Cost['paths'], circumstances: Circumstances): string | undefined {
  const { resource, whyNoResource, path } = circumstances;
  const isRead = (name: string): boolean => reads.some(([variable]) => variable === name);
  if (isRead('person') && !circumstances.person) return 'it reads the person, and this call is for nobody';
  if (isRead('resource')) {
    if (resource === undefined) return whyNoResource ?? 'it reads the resource, and this call names none';
    if (resource.endsWith('*')) return `the resource ${quote(resource)} ends in "*", so it could name many`;
    if (isAmbiguous(resource)) return whyAmbiguousResource(resource);
  }
  if (isRead('path') && path !== undefined && plainPathOf(path) === undefined)
    return 'the path has "..", "//", ";" or an escaped "." or "/", so servers differ on what it names';
  return whyArgumentsUnusable(reads, circumstances);
}

function valuesOf(circumstances: Circumstances): object {
  const { agent, person, action, now, resource, method, path, arguments: given } = circumstances;
  const values = {
    ...{ agent, person, action, method, arguments: given },
    now: new Date(now),
    resource:
      resource !== undefined && !isAmbiguous(resource) && !resource.endsWith('*') ? resource : undefined,
    path: path && plainPathOf(path),
  };
  return Object.fromEntries(Object.entries(values).filter(([, value]) => value !== undefined));
}

/** The decoded path of a request's target. Undefined if servers could differ on what it names. */
export function plainPathOf(target: string): string | undefined {
  const [path = ''] = target.split('?', 1);
  try {
    const decoded = decodeURIComponent(path);
    return path.startsWith('/') && !isAmbiguous(path) && !isAmbiguous(decoded) && !/\/\/|[;#]/.test(decoded)
      ? decoded
      : undefined;
  } catch {
    return undefined;
  }
}

function summaryOf(error: unknown): string {
  return quote(messageOf(error).split('\n', 1)[0]?.replaceAll('metered_', '') ?? '', 200).slice(1, -1);
}
