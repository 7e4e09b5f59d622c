// What GNU parallel's placeholders stand for.
import { posix } from 'node:path';
import { closest, isRecord } from '../../core/checks.js';
import { UsageError } from '../../core/errors.js';
import { outputIndexOf } from './output-placeholders.js';
import type { Braces } from './pieces.js';

export interface CommandJob {
  id: number;
  slot: number;
  data: unknown;
  /** The paths of `{out}`, `{out.1}` and so on. */
  writes?: readonly string[];
}

/** The structure of all records, inferred from the first. */
export interface Shape {
  /** The names of the fields, or as many empty names as an array has items. None for a plain value. */
  columns: string[] | undefined;
  /** Whether records are rows of a table. */
  tabular: boolean;
  /** Set if a job is an array of such records. */
  grouping?: Grouping;
  /** How many outputs a command has, if it has any. */
  outputs?: number;
}

/** `-n` and `-X`. */
export interface Grouping {
  /** The most records in a job, if it is fixed. */
  size: number | undefined;
  /** Whether a word is repeated for each value of its placeholders. */
  repeatsWords: boolean;
}

/** The words that a placeholder gives for a job. */
export type Placeholder = (job: CommandJob) => string[];

export const HOLDS_NUL = 'holds a NUL character, which no command can be given. For input from find -print0, use -0.';

const withoutExtension = (path: string): string => path.replace(/\.[^/.]*$/, '');
const baseName = (path: string): string => path.slice(path.lastIndexOf('/') + 1);

const MODIFIERS: [string, (path: string) => string][] = [
  ['', (path) => path],
  ['//', (path) => posix.dirname(path).replace(/(?<=.)\/+$/, '')],
  ['/.', (path) => withoutExtension(baseName(path))],
  ['/', baseName],
  ['.', withoutExtension],
];

/** One-word awk programs, which look like a column's name. */
export const AWK = new Set(['print', 'next', 'exit', 'getline', 'nextfile']);

export function asText(value: unknown): string {
  if (typeof value === 'string') return value;
  if (value instanceof Date) return value.toISOString();
  if (typeof value !== 'object' || value === null) return String(value);
  // A big integer keeps its digits, as a number.
  const marked = JSON.stringify(value, (_, item: unknown) => (typeof item === 'bigint' ? `\ud800${item}` : item));
  return marked.replace(/"\\ud800(-?\d+)"/g, '$1');
}

export function cellsOf(data: unknown, { columns = [] }: Shape): unknown[] {
  if (Array.isArray(data)) return data;
  if (!isRecord(data)) return [data];
  const keys = Object.keys(data);
  // An object lists keys such as "2024" first, whatever their place in the file.
  const same = keys.length === columns.length && columns.every((name) => Object.hasOwn(data, name));
  return (same ? columns : keys).map((name) => data[name]);
}

function childOf(parent: unknown, key: string): unknown {
  if (Array.isArray(parent)) return /^-?\d+$/.test(key) ? parent.at(Number(key)) : undefined;
  return isRecord(parent) && Object.hasOwn(parent, key) ? parent[key] : undefined;
}

/** The keys of `user.id`, if it starts with a field. A table's cells are text, and have no parts. */
function pathOf(name: string, { columns = [], tabular }: Shape): string[] | undefined {
  const field = columns
    .filter((each) => each && name.startsWith(`${each}.`))
    .sort((a, b) => b.length - a.length)
    .at(0);
  if (tabular || field === undefined) return undefined;
  const keys = name.slice(field.length + 1).split('.');
  return keys.every((key) => /^[\p{L}\d_@-]+$/u.test(key)) ? [field, ...keys] : undefined;
}

type Source = (data: unknown) => unknown[];

const POSITION = /^-?[1-9]\d*$/;

/** As in GNU parallel, a position counts through the whole group, and one past the end of a short group gives no word. */
function groupSourceOf(name: string, { grouping, ...shape }: Shape): Source | undefined {
  const isPosition = POSITION.test(name) && !shape.columns?.includes(name);
  const source = sourceOf(isPosition ? '' : name, shape);
  const values = source && ((data: unknown): unknown[] => (data as unknown[]).flatMap(source));
  if (!values || !isPosition) return values;
  const position = Number(name);
  if (Math.abs(position) > (grouping?.size ?? 1) * (shape.tabular ? (shape.columns?.length ?? 1) : 1)) return undefined;
  if (grouping?.size === undefined)
    throw new UsageError(`With -X, {${name}} would be one value of many. Use {} or a column's name, or -n N.`);
  return (data) =>
    values(data)
      .slice(position > 0 ? position - 1 : position)
      .slice(0, 1);
}

function sourceOf(name: string, shape: Shape): Source | undefined {
  if (shape.grouping) return groupSourceOf(name, shape);
  if (name === '') return (data) => (shape.tabular ? cellsOf(data, shape) : [data]);
  if (shape.columns?.includes(name))
    return (data) => [isRecord(data) && Object.hasOwn(data, name) ? data[name] : undefined];
  const path = pathOf(name, shape);
  if (path) return (data) => [path.reduce(childOf, data)];
  const position = POSITION.test(name) ? Number(name) : Infinity;
  if (Math.abs(position) > (shape.columns?.length ?? 1)) return undefined;
  return (data) => [cellsOf(data, shape).at(position > 0 ? position - 1 : position)];
}

/** Braces that are no placeholder give `undefined`. */
export function placeholderFor(name: string, shape: Shape): Placeholder | undefined {
  if (name === '#') return ({ id }) => [String(id)];
  if (name === '%') return ({ slot }) => [String(slot)];
  for (const [suffix, modify] of MODIFIERS) {
    if (!name.endsWith(suffix)) continue;
    const stem = name.slice(0, name.length - suffix.length);
    const output = shape.outputs ? outputIndexOf(stem, shape.outputs, shape.columns) : undefined;
    if (output !== undefined) return ({ writes = [] }) => [modify(writes[output])];
    const source = sourceOf(stem, shape);
    if (!source) continue;
    return ({ data }) =>
      source(data).map((value) => {
        if (value === undefined)
          throw new Error(`The record has no value for {${name}}. Correct the record or the command.`);
        return modify(asText(value));
      });
  }
  return undefined;
}

/** A placeholder's name without its modifier. */
export const stemOf = (name: string): string => name.replace(/(\/\/|\/\.|\/|\.)$/, '');

/** Whether a placeholder has a value for each record of a group. */
export function isList(name: string, { grouping, columns }: Shape): boolean {
  const stem = stemOf(name);
  return grouping !== undefined && (columns?.includes(stem) === true || !(POSITION.test(stem) || /^[#%]$/.test(name)));
}

export function describeColumns({ columns }: Shape): string {
  if (!columns) return 'The input has no columns: a record is one value, {}. For a table or JSON, give --format.';
  const named = columns.filter((column) => column !== '');
  return named.length > 0 ? `The columns are: ${named.join(', ')}.` : `A record has ${columns.length} columns.`;
}

/** Throws if braces that are not a placeholder look like a misspelled column name. */
export function refuseTypo({ name, quoting }: Braces, shape: Shape): void {
  const { columns } = shape;
  const stem = stemOf(name);
  if (!columns || AWK.has(stem) || !/^[\p{L}\d_][\p{L}\d_ -]*$/u.test(stem)) return;
  const named = columns.filter((column) => column !== '');
  const guess = /^\d+$/.test(stem) ? undefined : closest(stem, named);
  // In quotes, braces are often another language's.
  if (!guess && (quoting !== 'bare' || stem.includes(' '))) return;
  const advice = guess ? `Did you mean {${guess}${name.slice(stem.length)}}?` : `Write \\{${name}} for plain braces.`;
  throw new UsageError(`{${name}} in the command is not a column of the input. ${advice} ${describeColumns(shape)}`);
}
