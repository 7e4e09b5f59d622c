// The values of flags, as people type them.
import { InvalidArgumentError } from 'commander';
import { usableCpus } from '../process/cpus.js';

const MILLISECONDS: Record<string, number> = {
  ms: 1,
  '': 1000,
  s: 1000,
  m: 60_000,
  min: 60_000,
  h: 3_600_000,
  d: 86_400_000,
};
const NUMBER_AND_UNIT = /^(\d+\.?\d*|\.\d+) ?([a-z]*)$/;

export function parseDuration(text: string): number {
  if (/^infinity$/i.test(text)) return Infinity;
  const [, amount, unit] = NUMBER_AND_UNIT.exec(text.toLowerCase()) ?? [];
  if (!Object.hasOwn(MILLISECONDS, unit))
    throw new InvalidArgumentError('Give a duration such as 500ms, 30s, 5m or 2h.');
  return Number(amount) * MILLISECONDS[unit];
}

export function parseCount(text: string): number {
  if (!/^\d{1,15}$/.test(text)) throw new InvalidArgumentError('Give a whole number.');
  return Number(text);
}

export function parseWorkers(text: string): number {
  if (/^\d+(\.\d+)?%$/.test(text)) return Math.max(1, Math.round((parseFloat(text) / 100) * usableCpus()));
  if (!/^\d{1,6}$/.test(text))
    throw new InvalidArgumentError('Give a whole number, or a share of the CPUs such as 50%.');
  return Number(text);
}
