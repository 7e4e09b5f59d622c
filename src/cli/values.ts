// Parsers for flag values, and aliases for flags.
import type { EventEmitter } from 'node:events';
import { type Command, InvalidArgumentError, Option } from 'commander';
import type { Check } from '../core/checks.js';
import { messageOf } from '../core/errors.js';
import { checkReadOptions } from '../jobfile/check-options.js';
import { workerCountOf } from '../os/cpus.js';
import { byteSizeOf, durationOf } from '../util/units.js';

export function refuse(advice: string): never {
  throw new InvalidArgumentError(advice);
}

/** `a, b or c`. */
export const oneOf = (choices: string[]): string => `${choices.slice(0, -1).join(', ')} or ${choices.at(-1)}`;

export const parseDuration = (text: string): number =>
  durationOf(text) ?? refuse('Give a duration such as 500ms, 30s, 5m or 2h.');

export const parseSize = (text: string): number => byteSizeOf(text) ?? refuse('Give a size such as 512M or 2G.');

export const parseCount = (text: string): number =>
  /^\d{1,15}$/.test(text) ? Number(text) : refuse('Give a whole number.');

export const parsePositive = (text: string): number =>
  /^0*[1-9]\d{0,14}$/.test(text) ? Number(text) : refuse('Give a whole number from 1.');

export const parseShare = (text: string): number =>
  /^(0?\.\d+|0|1(\.0*)?)$/.test(text) ? Number(text) : refuse('Give a number from 0 to 1, such as 0.5.');

export const parseWorkers = (text: string): number =>
  workerCountOf(text) ?? refuse('Give a whole number, or a share of the CPUs such as 50%.');

export const parseText = (text: string): string => (text.trim() === '' ? refuse('It must not be empty.') : text);

export const parserFor =
  (rule: Check) =>
  (text: string): string =>
    rule.test(text) ? text : refuse(`Give ${rule.accepts}.`);

/** Adds a hidden flag that gives its value to the flag `--name`. */
export const addAlias = (command: Command, alias: string, name: string): Command =>
  command
    .addOption(new Option(`--${alias} <value>`).hideHelp())
    .on(`option:${alias}`, (text: string) => (command as Command & EventEmitter).emit(`option:${name}`, text));

/** A flag that may be given several times. */
export class RepeatableOption extends Option {}

/** A flag whose values make a list. */
export const repeatable = <Value>(flags: string, description: string, parse: (text: string) => Value): Option =>
  new RepeatableOption(flags, description).argParser((text, earlier: Value[] = []) => [...earlier, parse(text)]);

/** What follows the slash of a rate: `s`, `minute` or `5m`. */
export function intervalOf(period: string): number | undefined {
  const short = period.replace(/(?<![a-z])(second|minute|hour|day)s?$/i, (word) => word[0]);
  const interval = durationOf(/^[a-z]/i.test(short) ? `1${short}` : short);
  return interval && interval < Infinity ? interval : undefined;
}

export function parseRate(text: string): { count: number; interval: number } {
  const [, count = '', period = ''] = /^([1-9]\d{0,14})\/(.+)$/.exec(text) ?? [];
  const interval = intervalOf(period) ?? refuse('Give a count and a time, such as 10/s or 100/5m.');
  return { count: Number(count), interval };
}

export function parseJson(text: string): { json: unknown } {
  try {
    // Wrapped, since commander takes null for a missing value.
    return { json: JSON.parse(text) };
  } catch (error) {
    return refuse(`Give JSON, such as '{"size":3}': ${messageOf(error)}.`);
  }
}

export function parseDelimiter(delimiter: string): string {
  try {
    checkReadOptions({ delimiter });
    return delimiter;
  } catch {
    return refuse("Give one character, such as ';', or tab.");
  }
}
