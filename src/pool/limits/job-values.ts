// Calls the user's functions of a job's data or value, and checks what they return.
import { type Check, check, checkValue } from '../../core/checks.js';
import { messageOf, UsageError } from '../../core/errors.js';

export const COST = check('a number from 0', (value) => typeof value === 'number' && value >= 0);
export const PER = check(
  'a string or a number',
  (value) => typeof value === 'string' || (typeof value === 'number' && !Number.isNaN(value)),
);

const jobOf = (id: number | undefined): string => (id === undefined ? 'this job' : `job ${id}`);

/** `subject` names the function, as in "`cost` of `limits[0]`". Throws an error that names the job, if that has an id yet. */
export function valueFor<Value>(id: number | undefined, subject: string, rule: Check, compute: () => Value): Value {
  let value: Value;
  try {
    value = compute();
  } catch (cause) {
    // It comes from a flag's template, and names that flag.
    if (cause instanceof UsageError) throw cause;
    throw new Error(`The ${subject} has thrown for ${jobOf(id)}: ${messageOf(cause)}`, { cause });
  }
  if (rule.test(value)) return value;
  // An async function is a mistake, which must fail only its job.
  if (value instanceof Promise) value.catch(() => undefined);
  checkValue(`The ${subject} for ${jobOf(id)}`, value, rule);
  return value;
}
