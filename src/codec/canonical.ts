// Plain data can be encoded as JSON or as a tree. The journal must recognize both forms as the same job.
import { decode, type Payload, RICH } from './codec.js';
import { stringifyPlain } from './plain.js';
import type { Tree } from './tree.js';

/** Neither can match inside a string, where quotes are escaped. */
const REFERENCE = '["r",';
const OTHER_THAN_PLAIN = /\["(?![aor])[a-z]"[,\]]/;

/** The payload that the data has when no transformer is registered. It differs only if an object occurs twice. */
export function canonicalOf(data: Payload): Payload {
  if (typeof data !== 'string' || data[0] !== RICH || !data.includes(REFERENCE)) return data;
  return OTHER_THAN_PLAIN.test(data) ? data : (stringifyPlain(decode(data)) ?? data);
}

function treeOf(json: unknown): Tree {
  if (typeof json !== 'object' || json === null) return json as Tree;
  if (Array.isArray(json)) return ['a', ...json.map(treeOf)];
  const tree: Tree[] = ['o'];
  for (const key of Object.keys(json)) tree.push(key, treeOf((json as Record<string, unknown>)[key]));
  return tree;
}

/** Plain data as a tree, which is how earlier versions encoded all data once a transformer was registered. */
export function treeFormOf(data: Payload): string | undefined {
  if (typeof data !== 'string' || data === '') return undefined;
  if (data[0] !== RICH) return `${RICH}[${JSON.stringify(treeOf(JSON.parse(data)))}]`;
  return data.includes(REFERENCE) ? data : undefined;
}
