// Checking of options, for every entry point that takes some.
import { constants } from 'node:os';
import { inspect } from 'node:util';

export interface Check {
  /** What is accepted, as the end of "must be …". */
  accepts: string;
  test(value: unknown): boolean;
}

export const check = (accepts: string, test: (value: unknown) => boolean): Check => ({ accepts, test });

const isWhole = (value: unknown, least: number): boolean => Number.isSafeInteger(value) && (value as number) >= least;
export const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

export const anything = check('anything', () => true);
export const flag = check('true or false', (value) => typeof value === 'boolean');
export const text = check('a string that is not empty', (value) => typeof value === 'string' && value !== '');
export const callback = check('a function', (value) => typeof value === 'function');
export const duration = check(
  'a number of milliseconds from 0, or Infinity',
  (value) => typeof value === 'number' && value >= 0,
);
export const wholeFrom = (least: number): Check =>
  check(`a whole number from ${least}`, (value) => isWhole(value, least));
export const limit = check('a whole number from 0, or Infinity', (value) => value === Infinity || isWhole(value, 0));
export const oneOf = (...choices: string[]): Check =>
  check(`one of ${choices.join(', ')}`, (value) => choices.includes(value as string));
export const file = check('a path or a file: URL', (value) =>
  value instanceof URL ? value.protocol === 'file:' : text.test(value) && !/^(?!file:)\w+:\/\//.test(value as string),
);
export const signalName = check("a name such as 'SIGUSR2'", (value) =>
  Object.hasOwn(constants.signals, value as string),
);
export const recordOf = (accepts: string, test: (value: unknown) => boolean): Check =>
  check(accepts, (value) => isRecord(value) && Object.values(value).every(test));

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) next.push(Math.min(next[j] + 1, row[j + 1] + 1, row[j] + Number(a[i] !== b[j])));
    row = next;
  }
  return row[b.length];
}

/** The known name that `name` is most likely a typo of. */
export function closest(name: string, known: string[]): string | undefined {
  const lower = name.toLowerCase();
  const [best] = known
    .map((candidate) => ({ candidate, distance: editDistance(lower, candidate.toLowerCase()) }))
    .filter(({ distance }) => distance <= Math.max(1, Math.min(3, Math.floor(name.length / 2))))
    .sort((a, b) => a.distance - b.distance) as ({ candidate: string } | undefined)[];
  return best?.candidate;
}

export function checkValue(subject: string, value: unknown, rule: Check): void {
  if (rule.test(value)) return;
  const shown = inspect(value, { depth: 1, maxStringLength: 80, maxArrayLength: 5, breakLength: Infinity });
  throw new TypeError(`${subject} must be ${rule.accepts}, but it is ${shown}.`);
}

/** What other pools call our options. */
const SYNONYMS: Record<string, RegExp> = {
  concurrency: /^concurrent(Tasks|Jobs)PerWorker$/,
  workers: /^(concurrency|size|(max|num)?(threads|workers|processes))$/i,
  minWorkers: /^min(Threads|Processes)$/,
  worker: /^(file|filename|module|path|script)$/,
  workerData: /^setupArgs$/,
  maxWorkerMemory: /^(idleMemoryLimit|resourceLimits)$/,
  execArgv: /^fork(Options|Opts)$/,
  handler: /^(name|method)$/,
};

/** Options of other pools or other methods that have no counterpart here, and what to do instead. */
const REPLACEMENTS = new Map([
  ['after', 'Only the jobs of addJob() can come after others.'],
  ['exposedMethods', 'Remove it: every exported function is a handler.'],
  ['enableWorkerThreads', 'Remove it: workers are always processes.'],
  ['transferList', 'Remove it: data is always copied.'],
  ['computeWorkerKey', 'Give each job a `key` instead.'],
  ['isolateWorkers', 'Use `jobsPerWorker: 1`.'],
]);

function adviceFor(name: string, rules: Record<string, Check>): string {
  const theirs = Object.keys(SYNONYMS).find((ours) => ours in rules && SYNONYMS[ours].test(name));
  const guess = theirs ?? closest(name, Object.keys(rules));
  return (
    REPLACEMENTS.get(name) ??
    `${guess ? `Did you mean \`${guess}\`? ` : ''}The options are: ${Object.keys(rules).join(', ')}.`
  );
}

/** Throws on an unknown, bad or missing option. `owner` is who takes them, as in "the pool". `undefined` means not set. */
export function checkOptions(
  owner: string,
  options: unknown,
  rules: Record<string, Check>,
  required: string[] = [],
): void {
  if ('worker' in rules && (typeof options === 'string' || options instanceof URL)) {
    const path = inspect(String(options));
    throw new TypeError(`The options of ${owner} must be an object, but it is ${path}. Pass { worker: ${path} }.`);
  }
  if (!isRecord(options)) checkValue(`The options of ${owner}`, options, check('an object', isRecord));
  const given = options as Record<string, unknown>;
  for (const name in given) {
    if (!Object.hasOwn(rules, name))
      throw new TypeError(`\`${name}\` is not an option of ${owner}. ${adviceFor(name, rules)}`);
    const value = given[name];
    if (value !== undefined && !rules[name].test(value))
      checkValue(`The \`${name}\` option of ${owner}`, value, rules[name]);
  }
  for (const name of required) checkValue(`The \`${name}\` option of ${owner}`, given[name], rules[name]);
}

/** For a limit that is off by default, where 0 turns it off too. */
export const orOff = (value: number | undefined): number => (value === undefined || value === 0 ? Infinity : value);
