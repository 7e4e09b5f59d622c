// The `pick` option: the path of the list of jobs in a JSON or YAML document.
import { isRecord } from '../core/checks.js';

const MAX_SUGGESTIONS = 5;
const MAX_SEARCH_DEPTH = 8;

/** Takes jq's spelling too: `.pages[0].items[]` is `pages.0.items`. */
export const normalizePath = (pick: string): string =>
  pick
    .replace(/\[\]$/, '')
    .replace(/\[(\d+)\]/g, '.$1')
    .replace(/^\.+/, '');

const shellWord = (path: string): string => (/^[\w.@-]+$/.test(path) ? path : `'${path.replaceAll("'", "'\\''")}'`);

/** Such as `--pick nodes or --pick links`. */
export const pickFlags = (paths: string[]): string =>
  paths
    .slice(0, MAX_SUGGESTIONS)
    .map((path) => `--pick ${shellWord(path.slice(0, 200) || '.')}`)
    .join(' or ');

export const noListAt = (pick: string, paths: string[]): string =>
  `has no list at "${pick}"${paths.length > 0 ? `; try ${pickFlags(paths)}` : ', where --pick expects one'}`;

/** The lists that can be reached through objects alone, with their paths. */
export function listsIn(value: unknown, keys: string[] = []): { path: string; items: unknown[] }[] {
  if (Array.isArray(value)) return [{ path: keys.join('.'), items: value }];
  if (!isRecord(value) || keys.length === MAX_SEARCH_DEPTH) return [];
  return Object.entries(value).flatMap(([key, child]) => listsIn(child, [...keys, key]));
}

/** A key may itself contain dots. */
export function listAt(value: unknown, path: string): unknown[] | undefined {
  if (path === '') return Array.isArray(value) ? value : undefined;
  if (typeof value !== 'object' || value === null) return undefined;
  for (const [key, child] of Object.entries(value)) {
    const list = `${path}.`.startsWith(`${key}.`) ? listAt(child, path.slice(key.length + 1)) : undefined;
    if (list) return list;
  }
  return undefined;
}
