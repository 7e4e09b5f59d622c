// The columns of a table of results: which ones `--columns` may name, and which fields they stand for.

export const OWN_COLUMNS = [
  'id',
  'status',
  'error',
  'duration',
  'attempts',
  'earlierErrors',
  'host',
  'writes',
  'other',
];
const FIELD = /^(data|value)((\..*)?\.\*|\..*[^*])?$/s;
const ERROR_FIELD = /^error\..*[^*]$/s;
/** For each column that ends in `.*`. */
const MAX_COLUMNS = 1000;

/** Without `host` and `writes`, which only some runs' records have. */
export const DEFAULT_COLUMNS = ['id', 'status', 'data.*', 'value.*', 'error', 'duration', 'attempts', 'other'];

export const isColumn = (name: string): boolean => OWN_COLUMNS.includes(name) || FIELD.test(name) || isErrorField(name);

/** The text that `--columns` reads as these columns. */
export const formatColumns = (columns: string[]): string => columns.map((name) => name.replaceAll(',', '\\,')).join();

/** Whether it names the data, the value, or a part of them. `data.*` and `value.*` name no part. */
export const isField = (column: string): boolean => FIELD.test(column) && !isTopWildcard(column);

export const isErrorField = (column: string): boolean => ERROR_FIELD.test(column);

const isTopWildcard = (column: string): boolean => column === 'data.*' || column === 'value.*';

/** `value.*` covers the fields of a value, and a value that has none. `value.geo.*` covers only the fields in `geo`. */
export const covers = (column: string, field: string): boolean =>
  column.endsWith('.*') && (isTopWildcard(column) ? `${field}.` : field).startsWith(column.slice(0, -1));

/** Replaces each column that ends in `.*` with those of `fields` that they cover. */
export function expandColumns(wanted: string[], fields: string[]): Set<string> {
  const columns = wanted.flatMap((column) =>
    column.endsWith('.*') ? fields.filter((field) => covers(column, field)).slice(0, MAX_COLUMNS) : [column],
  );
  return new Set(columns.length > 0 ? columns : wanted);
}

/** Follows a path such as `value.tags.0`. */
const fieldAt = (root: unknown, path: string): unknown =>
  path
    .split('.')
    .reduce(
      (part, key) =>
        typeof part === 'object' && part && Object.hasOwn(part, key)
          ? (part as Record<string, unknown>)[key]
          : undefined,
      root,
    );

/** The fields of `root` that a column names: one at most, unless it ends in `.*`. */
export function fieldsAt(root: unknown, column: string): [string, unknown][] {
  const path = column.replace(/\.\*$/, '');
  const part = fieldAt(root, path);
  if (path === column) return part === undefined ? [] : [[column, part]];
  return typeof part === 'object' && part ? Object.entries(part).map(([key, field]) => [`${path}.${key}`, field]) : [];
}
