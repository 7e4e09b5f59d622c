// Parses common YAML with js-yaml, which is many times faster than the `yaml` package. It refuses some text that
// `yaml` reads, such as a `]` in line with its key, and gives tags and odd keys other values. Those are left to `yaml`.
import type * as Js from 'js-yaml';
import { loadPackage } from '../../core/installation.js';

/** Is told of each anchor in a top-level list, with the index of its item. */
export type AnchorListener = (name: string, index: number) => void;

/** A block of text that states its indentation, an escaped line break above a blank line, and odd starts of lines. */
const DISPUTED = /[|>][+-]?\d[+-]?\s|\\\n[ \t]*\n|^[ -]*\t|^ *[:%]|^ +---|\ufeff/m;

/** Where a key of a block mapping starts. js-yaml also takes one further along a line, as in `a: &x b: c`. */
const KEY_START = /(?<=^[ -]*["']?)/my;

let schema: Js.Schema | undefined;

function schemaOf({ CORE_SCHEMA, NOT_RESOLVED, floatCoreTag, intCoreTag, mapTag, mergeTag }: typeof Js): Js.Schema {
  const number = (tag: typeof intCoreTag, parse: (text: string) => unknown) =>
    ({ ...tag, resolve: (text: string) => (tag.checkPattern(text) ? parse(text) : NOT_RESOLVED) }) as const;
  const integer = number(intCoreTag, (text) => (Number.isSafeInteger(Number(text)) ? Number(text) || 0 : BigInt(text)));
  const float = number(floatCoreTag, (text) => Number(text.replace(/\.inf/i, 'Infinity')));
  const addPair: typeof mapTag.addPair = (map, key, item) => (key === null ? 'no key' : mapTag.addPair(map, key, item));
  // Each mapping gets its own copy of what it merges.
  const get: typeof mapTag.get = (map, key) => structuredClone(mapTag.get(map, key));
  return CORE_SCHEMA.withTags(mergeTag, integer, float, { ...mapTag, addPair, get });
}

/** Throws at a tag, an odd key or anchor, and an alias inside an anchor: js-yaml lets those multiply without limit. */
function findAnchors(events: Js.Event[], text: string, { EVENT_ID, COLLECTION_STYLE }: typeof Js): [string, number][] {
  const found: [string, number][] = [];
  const open: { anchor: string; isBlockMapping: boolean; children: number }[] = [];
  for (const event of events) {
    if (event.type === EVENT_ID.POP) open.pop();
    if (event.type === EVENT_ID.POP || event.type === EVENT_ID.DOCUMENT) continue;
    const parent = open.at(-1);
    if (parent && parent.children++ % 2 === 0 && parent.isBlockMapping) {
      KEY_START.lastIndex = event.type === EVENT_ID.SCALAR ? event.valueStart : -1;
      if (KEY_START.lastIndex < 0 || !KEY_START.test(text)) throw new Error('an odd key');
    }
    if (event.type === EVENT_ID.ALIAS && open.some(({ anchor }) => anchor)) throw new Error('an alias in an anchor');
    if (event.type === EVENT_ID.ALIAS) continue;
    const anchor = text.slice(event.anchorStart, event.anchorEnd);
    if (event.tagStart >= 0 || (anchor && text[event.anchorEnd] > ' ')) throw new Error('a tag or an odd anchor');
    if (anchor && parent) found.push([anchor, open[0].children - 1]);
    const isBlockMapping = event.type === EVENT_ID.MAPPING && event.style === COLLECTION_STYLE.BLOCK;
    if (event.type !== EVENT_ID.SCALAR) open.push({ anchor, isBlockMapping, children: 0 });
  }
  return found;
}

/** The value of one YAML 1.2 document, or undefined if it is invalid or not of the common kind. */
export function parseCommonYaml(text: string, onAnchor?: AnchorListener): unknown {
  if (DISPUTED.test(text)) return undefined;
  const library = loadPackage('js-yaml') as typeof Js;
  schema ??= schemaOf(library);
  try {
    const events = library.parseEvents(text, {});
    const anchors = findAnchors(events, text, library);
    const [value] = library.constructFromEvents(events, { source: text, schema, maxTotalMergeKeys: 10_000_000 });
    for (const [name, index] of anchors) onAnchor?.(name, index);
    return value;
  } catch {
    return undefined;
  }
}
