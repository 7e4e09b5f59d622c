// A job's data or progress in a few printable characters.
import { isRecord } from '../core/checks.js';
import { excerpt } from '../util/text.js';
import { toJson } from './plain-json.js';

export const preview = (value: unknown, length: number): string =>
  excerpt(typeof value === 'string' ? value : toJson(value), length);

/** A row has no column names, which are the same in every job and would fill the line. */
export function previewOfData(data: unknown, length: number): string {
  if (Buffer.isBuffer(data)) return excerpt(data.toString('utf8', 0, length * 4), length);
  const cells = isRecord(data) && Object.getPrototypeOf(data) === Object.prototype ? Object.values(data) : [];
  const isRow = cells.length > 0 && cells.every((cell) => typeof cell === 'string');
  return preview(isRow ? cells.join(', ') : data, length);
}
