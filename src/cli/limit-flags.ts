// The flags that decide when a job may start: limits, back-off, keys and priorities. `run` and `work` share them.
import type { Command } from 'commander';
import { numberOf } from '../batch/job-templates.js';
import type { LimitTemplate, TemplateOptions } from '../batch/options.js';
import { placeholdersIn } from '../commands/template/text-template.js';
import { UsageError } from '../core/errors.js';
import { intervalOf, parseDuration, parseText, refuse, repeatable } from './values.js';

export interface LimitFlags {
  limit?: LimitTemplate[];
  backOffStatus?: number;
  backOffPer?: string;
  backOffTimeout?: number;
  key?: string;
  priority?: string;
}

export const LIMIT_FLAGS = ['limit', 'backOffStatus', 'backOffPer', 'backOffTimeout', 'key', 'priority'] as const;

export const LIMIT_HELP = `A limit is COUNT[/DURATION][,cost=TEMPLATE][,per=TEMPLATE]:
  --limit 8,cost={cores}   --limit 500/minute   --limit 2,per={host}`;

const LIMIT_FORM = 'Give COUNT[/DURATION][,cost=TEMPLATE][,per=TEMPLATE], such as 8,cost={cores} or 500/minute.';

export const LOAD_ADVICE = 'Use -j, --rate or --memfree to limit the load.';

/** GNU parallel's `--limit` takes a command, or words such as `load 5`. */
export const adviceForLimit = (value: string): string | undefined =>
  /^[-+]?\.?\d/.test(value)
    ? undefined
    : `Here --limit takes a count, as in 8,cost={cores}, and no command. ${LOAD_ADVICE}`;

/** A comma before `name=`, outside braces. Any other belongs to a template. */
const NEXT_SETTING = /,\s*(?=[\w-]+=)(?![^{}]*\})/;

export function parseTemplate(text: string): string {
  const names = placeholdersIn(text);
  if (names.length === 0) {
    const example = /^\p{L}[\p{L}\d_ -]*$/u.test(text) ? text : 'name';
    refuse(`Without a placeholder, all jobs would get the same value. For a column, write {${example}}.`);
  }
  const unknown = names.find((name) => name === '#' || name === '%');
  return unknown ? refuse(`{${unknown}} is no part of a job's data. Use {} or a column.`) : text;
}

export const parseTextOrTemplate = (text: string): string =>
  placeholdersIn(text).length > 0 ? parseTemplate(text) : parseText(text);

function parseCost(text: string): string {
  if (placeholdersIn(text).length > 0) return parseTemplate(text);
  return numberOf(text) >= 0 ? text : refuse('A cost is a number from 0, or a placeholder such as {cores}.');
}

export function parseLimit(text: string): LimitTemplate {
  const advice = adviceForLimit(text);
  if (advice) refuse(advice);
  const [amount, ...settings] = text.split(NEXT_SETTING);
  const [count, ...period] = amount.split('/');
  const limit: LimitTemplate = { text, count: numberOf(count) };
  if (period.length > 0) limit.interval = intervalOf(period.join('/')) ?? refuse(LIMIT_FORM);
  if (Number.isNaN(limit.count)) refuse(LIMIT_FORM);
  if (limit.count <= 0) refuse('The count must be above 0. For no limit, leave out the flag.');
  for (const setting of settings) {
    const [name, value] = setting.split(/=(.*)/s);
    if (name !== 'cost' && name !== 'per') refuse(`A limit has no ${name}=. ${LIMIT_FORM}`);
    if (limit[name] !== undefined) refuse(`It has ${name}= twice. For two limits, repeat --limit.`);
    limit[name] = name === 'cost' ? parseCost(value) : parseTemplate(value);
  }
  return limit;
}

const parseStatus = (text: string): number =>
  /^[1-9]\d*$/.test(text) && Number(text) < 256 ? Number(text) : refuse('Give an exit status from 1 to 255.');

export function addLimitFlags(command: Command): Command {
  return command
    .optionsGroup('When a job may start:')
    .addOption(repeatable('--limit <limit>', 'at once or per time, as below; repeatable', parseLimit))
    .option('--back-off-status <n>', 'an exit status that pauses all jobs', parseStatus)
    .option('--back-off-per <template>', 'pause only jobs with the same value: {host}', parseTemplate)
    .option('--back-off-timeout <duration>', 'give up after this long (default: 15m)', parseDuration)
    .option('--key <template>', 'jobs with the same key run one by one', parseTemplate)
    .option('--priority <template>', 'a number; higher starts first', parseTemplate);
}

/** Throws if a back-off flag could have no effect. */
export function checkLimitFlags({ backOffStatus, backOffPer, backOffTimeout }: LimitFlags, isCommand: boolean): void {
  if (!isCommand && backOffStatus !== undefined)
    throw new UsageError('--back-off-status is for commands. In a module, call job.backOff() and throw.');
  if (!isCommand || backOffStatus !== undefined || (backOffPer ?? backOffTimeout) === undefined) return;
  const flag = backOffPer === undefined ? '--back-off-timeout' : '--back-off-per';
  throw new UsageError(`${flag} needs --back-off-status N, the exit status with which a command backs off.`);
}

export function templateOptionsOf({ limit = [], backOffPer, key, priority }: LimitFlags): TemplateOptions {
  return { limits: limit, backOffPer, key, priority };
}
