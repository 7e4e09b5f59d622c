// Times, shares, inputs and workers as the page names them. Dates are in the local time zone.
import { dataOf, hasData, type OutcomeLine } from '../journal/format.js';
import { excerpt } from '../util/text.js';
import { preview, previewOfData } from '../codec/preview.js';

export const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000];

export function lengthOf(ms: number): string {
  const rounded = Number(ms.toPrecision(3));
  if (rounded < 1) return rounded === 0 ? '0 ms' : `${Math.round(rounded * 1000)} µs`;
  if (rounded < SECOND) return `${rounded} ms`;
  if (rounded < MINUTE) return `${rounded / SECOND} s`;
  const inUnits = (large: number, largeName: string, small: number, smallName: string): string => {
    const whole = Math.round(ms / small) * small;
    return `${Math.floor(whole / large)} ${largeName}${whole % large ? ` ${(whole % large) / small} ${smallName}` : ''}`;
  };
  if (ms < HOUR) return inUnits(MINUTE, 'min', SECOND, 's');
  return ms < DAY ? inUnits(HOUR, 'h', MINUTE, 'min') : inUnits(DAY, 'd', HOUR, 'h');
}

/** What to add to a time to get the local one. */
export const offsetAt = (time: number): number => -new Date(time).getTimezoneOffset() * MINUTE;

const localIso = (time: number): string => new Date(time + offsetAt(time)).toISOString();

export const dateOf = (time: number): string => localIso(time).slice(0, 10);

/** The time of day, with the digits that are needed to tell times `step` apart. */
export const timeOf = (time: number, step = SECOND): string =>
  localIso(time).slice(11, step < SECOND ? 23 : step < MINUTE ? 19 : 16);

export const dateTimeOf = (time: number, step = SECOND): string => `${dateOf(time)} ${timeOf(time, step)}`;

/** Only none is 0%, and only all is 100%. */
export function percentOf(part: number, whole: number): string {
  const percent = Math.round((part / whole) * 1000) / 10;
  if (percent === 0 && part > 0) return '<0.1%';
  return percent === 100 && part < whole ? '>99.9%' : `${percent}%`;
}

/** Undefined if the journal has not kept it. */
export function inputOf(line: OutcomeLine, length: number): string | undefined {
  if (!hasData(line)) return undefined;
  const data = dataOf(line);
  return Buffer.isBuffer(data) ? previewOfData(data, length) : preview(data, length);
}

export const hostOf = (host: string): string => excerpt(String(host), 64);

export const workerOf = ({ host, slot }: OutcomeLine): string =>
  slot === undefined ? '' : `${host === undefined ? '' : `${hostOf(host)} `}#${Number(slot)}`;
