// The job options that say what a job is, needs and makes, and their checks.
import { fileURLToPath } from 'node:url';
import * as is from '../../core/checks.js';
import type { Needs } from '../queue/job.js';
import type { Paths, Revision } from '../types.js';

const NONE: never[] = [];

const isPath = (value: unknown): boolean =>
  typeof value === 'string' ? value !== '' : value instanceof URL && value.protocol === 'file:';
const isNumber = (value: unknown): boolean => Number.isFinite(value) || typeof value === 'bigint';
// `every` would pass over the holes of an array.
const isListOf = (value: unknown, test: (item: unknown) => boolean): boolean =>
  Array.isArray(value) && value.findIndex((item) => !test(item)) === -1;

export const PATHS = is.check('a path or an array of paths', (value) => isPath(value) || isListOf(value, isPath));
export const IDENTITY = is.check(
  'a string that is not empty, or a number',
  (value) => is.text.test(value) || isNumber(value),
);
export const REVISION = is.check(
  'a string, a number or a Date',
  (value) => typeof value === 'string' || isNumber(value) || (value instanceof Date && isNumber(value.getTime())),
);
export const AFTER = is.check('an array of the ids that addJob() has returned', (value) =>
  isListOf(value, Number.isSafeInteger),
);

export const textOf = (value: Revision | undefined): string | undefined =>
  value instanceof Date ? value.toISOString() : value?.toString();

function listOf(paths: Paths | undefined): string[] {
  if (paths === undefined) return NONE;
  return typeof paths === 'string'
    ? [paths]
    : [paths].flat().map((path) => (typeof path === 'string' ? path : fileURLToPath(path)));
}

/** Undefined if the job needs nothing. The lists are copies. */
export function needsOf(
  reads: Paths | undefined,
  writes: Paths | undefined,
  after?: readonly number[],
): Needs | undefined {
  if ((reads ?? writes ?? after) === undefined) return undefined;
  return { reads: listOf(reads), writes: listOf(writes), after: after ? [...after] : NONE };
}
