// Turns the number in a cell into text. Only its number format tells a date from a number.
import type * as Numfmt from 'numfmt';
import { loadPackage } from '../../core/installation.js';

export type NumberFormatter = (saved: string) => string;

const DAY = 86_400_000;
const DAYS_FROM_1900_TO_1904 = 1462;
const LAST_DATE = 2_958_465;

/** Built-in formats are not in the file. Those of East Asia and Thailand vary, and only their kind matters. */
function builtInFormat(id: number): string {
  const within = (...ranges: number[][]): boolean => ranges.some(([from, to]) => id >= from && id <= to);
  if (id === 46 || id === 79) return '[h]:mm:ss';
  if (id === 22 || id === 77) return 'yyyy-mm-dd hh:mm';
  if (within([18, 21], [32, 33], [45, 47], [75, 80])) return 'hh:mm:ss';
  return within([14, 17], [27, 36], [50, 58], [71, 74], [81, 81]) ? 'yyyy-mm-dd' : 'General';
}

const decimals: Partial<Record<number, Intl.NumberFormat>> = {};

/** A spreadsheet rounds a whole number of more than 15 digits as it is typed. */
export const isLongNumber = (saved: string): boolean => Math.abs(Number(saved)) >= 1e15;

/** Spreadsheets show 15 digits. Further digits of a fraction are rounding errors, but those of a whole number stay. */
export function plainNumber(saved: string): string {
  if (/^-?(\d+|(?=.{0,16}$)\d+\.\d*[1-9])$/.test(saved) || !Number.isFinite(Number(saved))) return saved;
  const digits = isLongNumber(saved) ? 17 : 15;
  decimals[digits] ??= new Intl.NumberFormat('en-US', { useGrouping: false, maximumSignificantDigits: digits });
  return decimals[digits].format(Number(saved));
}

function clock(milliseconds: number): string {
  const hours = String(Math.floor(milliseconds / 3_600_000)).padStart(2, '0');
  return hours + new Date(milliseconds % DAY).toISOString().slice(13, -1).replace('.000', '');
}

function dateFormatter(kind: 'date' | 'datetime' | 'time' | 'duration', date1904: boolean): NumberFormatter {
  return (saved) => {
    const serial = Number(saved);
    if (!(Math.abs(serial) <= LAST_DATE)) return plainNumber(saved);
    const milliseconds = Math.round(serial * DAY);
    if (kind === 'duration' || (kind === 'time' && Math.abs(serial) <= 1)) {
      return (serial < 0 ? '-' : '') + clock(Math.abs(milliseconds));
    }
    // Excel counts a 29 February 1900, which did not exist.
    const shift = date1904 ? DAYS_FROM_1900_TO_1904 : serial >= 0 && serial < 60 ? 1 : 0;
    const iso = new Date(Date.UTC(1899, 11, 30 + shift) + milliseconds).toISOString();
    return kind === 'date' && milliseconds % DAY === 0 ? iso.slice(0, 10) : iso.slice(0, -1).replace('.000', '');
  };
}

export function formatterFor(id: number, custom: string | undefined, date1904: boolean): NumberFormatter {
  const code = custom ?? builtInFormat(id);
  if (code === 'General') return plainNumber;
  const numfmt = loadPackage('numfmt') as typeof Numfmt;
  if (!numfmt.isValidFormat(code)) return plainNumber;
  if (numfmt.isDateFormat(code)) {
    const { year, day, hours, minutes, seconds } = numfmt.getFormatDateInfo(code);
    const hasTime = hours || minutes || seconds;
    if (/\[(h+|m+|s+)\]/i.test(code)) return dateFormatter('duration', date1904);
    return dateFormatter(!hasTime ? 'date' : year || day ? 'datetime' : 'time', date1904);
  }
  // Postal codes and part numbers get their leading zeros from a format such as `00000` or `"A-"0000`.
  const placeholders = code.replace(/"[^"]*"|\\.|\[[^\]]*\]|[-() ]/g, '');
  if (!/^00+(;[0@]*)*$/.test(placeholders)) return plainNumber;
  return (saved) => (/^\d{1,15}$/.test(saved) ? numfmt.format(code, Number(saved)) : plainNumber(saved));
}
