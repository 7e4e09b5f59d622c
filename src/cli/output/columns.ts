// The columns of a table of results: which ones `--columns` may name, and which fields they stand for.
import { InvalidArgumentError } from 'commander';

const OWN = ['id', 'status', 'error', 'duration', 'attempts', 'host', 'other'];
const FIELD = /^(data|value)(\.\*|\..*[^*])?$/s;
/** For each of `data.*` and `value.*`. */
const MAX_COLUMNS = 1000;

/** Without `host`, which only the records of a queue have. */
export const DEFAULT_COLUMNS = ['id', 'status', 'data.*', 'value.*', 'error', 'duration', 'attempts', 'other'];

export function parseColumns(text: string): string[] {
  const names = text.split(',').map((name) => name.trim());
  const wrong = names.find((name) => !OWN.includes(name) && !FIELD.test(name));
  if (wrong === undefined) return names;
  throw new InvalidArgumentError(
    `"${wrong}" is no column. Give data.NAME, value.NAME, data.*, value.* or one of ${OWN.join(', ')}.`,
  );
}

/** Whether it names the data, the value, or one field of them. */
export const isField = (column: string): boolean => FIELD.test(column) && !column.endsWith('.*');

/** `value.*` covers the fields of a value, and a value that has none. */
export const covers = (column: string, field: string): boolean =>
  column.endsWith('.*') && `${field}.`.startsWith(column.slice(0, -1));

/** Replaces `data.*` and `value.*` with those of `fields` that they cover. */
export function expandColumns(wanted: string[], fields: string[]): Set<string> {
  const columns = wanted.flatMap((column) =>
    column.endsWith('.*') ? fields.filter((field) => covers(column, field)).slice(0, MAX_COLUMNS) : [column],
  );
  return new Set(columns.length > 0 ? columns : wanted);
}

/** Follows a path such as `value.tags.0`. */
export const fieldAt = (root: unknown, path: string): unknown =>
  path
    .split('.')
    .reduce(
      (part, key) =>
        typeof part === 'object' && part && Object.hasOwn(part, key)
          ? (part as Record<string, unknown>)[key]
          : undefined,
      root,
    );
