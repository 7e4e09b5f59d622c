// Recognizes a list wrapped in an object, which would otherwise run as a single job and look like success.
import { isRecord } from '../../core/checks.js';
import { listsIn } from '../pick.js';

/** Names that APIs give their results. Such a list is a wrapped one even if it holds no objects, unless its object has an id or a name. */
const RESULT_KEY = /(^|\.)(data|items|results|records|rows|values?|jobs|hits|entries)$/i;

function isOnlyContent(value: unknown): boolean {
  while (isRecord(value) && Object.keys(value).length === 1) [value] = Object.values(value);
  return Array.isArray(value);
}

/**
 * The paths of the lists that may be the jobs. An object with an id and a list of tags, say, has none. They are not
 * `likely` if they have ordinary names, and hold plain values or lie deep in the object, as the parts of one job do.
 */
export function wrappedLists(value: unknown): { paths: string[]; likely: boolean } {
  const only = isOnlyContent(value);
  const isNamed = isRecord(value) && ('id' in value || 'name' in value);
  const lists = listsIn(value);
  const paths = lists
    .filter(({ path, items }) => only || items.some(isRecord) || (!isNamed && RESULT_KEY.test(path)))
    .map(({ path }) => path);
  if (paths.length === 0 && !isNamed)
    return { paths: lists.filter(({ items }) => items.length > 1).map(({ path }) => path), likely: false };
  const isLikely = (keys: string[]): boolean =>
    keys.length <= (isNamed ? 1 : 2) || keys.some((key) => RESULT_KEY.test(key));
  const isTopKey = (path: string): boolean => isRecord(value) && Array.isArray(value[path]);
  return { paths, likely: paths.some((path) => only || isTopKey(path) || isLikely(path.split('.'))) };
}

/** GeoJSON says where its list is. The start of the text stands in for a value that is too large to parse. */
export function isFeatureCollection(value: unknown, text: string): boolean {
  if (isRecord(value)) return value.type === 'FeatureCollection' && Array.isArray(value.features);
  return /^\{\s*"type"\s*:\s*"FeatureCollection"/.test(text);
}
