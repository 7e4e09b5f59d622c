// The `limits` and back-off options, and their validation.
/* eslint-disable @typescript-eslint/no-explicit-any -- types are opt-in, so the defaults must accept anything */
import { callback, check, checkOptions } from '../../core/checks.js';

/** An attempt starts when every limit has room for its cost. */
export interface Limit<In = any, Out = any> {
  /** The most cost at once or, with `interval`, in any window of that length. */
  count: number;
  /** Milliseconds. Without it, an attempt holds its cost while it runs. */
  interval?: number;
  /** A number from 0. Default: 1. A job that costs more than `count` runs alone. */
  cost?: (data: In) => number;
  /** With `interval`: corrects the cost of a job that is done. */
  actualCost?: (value: Out) => number;
  /** The limit is counted apart for each value, compared as text. */
  per?: (data: In) => string | number;
}

/** A limit with what only bosswork's own can have. */
export interface LimitSettings extends Limit {
  /** How messages name it, in place of `limits[0]` and of its count and interval. */
  name?: string;
  /** Whether its waiting jobs use up the read-ahead of a `map()`, since no later job could pass them. */
  appliesBackpressure?: boolean;
}

/** While it does not hold, a job starts only if no other is running. */
export interface StartCondition {
  /** What the run then waits for, such as `free memory`. */
  name: string;
  holds(): boolean;
}

export interface AdmissionSettings {
  limits: LimitSettings[];
  startConditions: StartCondition[];
  backOffPer?: (data: any) => string | number;
  backOffTimeout: number;
  maxRetryDelay?: number;
}

export const DEFAULT_BACK_OFF_TIMEOUT = 15 * 60_000;

const LIMIT_RULES = {
  count: check('a number above 0, or Infinity', (value) => typeof value === 'number' && value > 0),
  interval: check('a number of milliseconds above 0', (value) => Number.isFinite(value) && (value as number) > 0),
  cost: callback,
  actualCost: callback,
  per: callback,
};

/** It throws for a bad limit in the array, since that says more. */
export const LIMITS_RULE = check('an array of limits, such as [{ count: 500, interval: 60_000 }]', (value) => {
  if (!Array.isArray(value)) return false;
  for (const [i, limit] of value.entries()) checkOptions(`\`limits[${i}]\``, limit, LIMIT_RULES, ['count']);
  return true;
});
