// Cuts a top-level list in `[ ]` into items, so that a large one need not be parsed at once.
import type * as Yaml from 'yaml';
import { loadPackage } from '../../core/installation.js';

/** What the lexer puts between the tokens of the text. */
const MARKERS = new Set(['doc-mode', 'scalar']);
const FILLERS = new Set(['space', 'newline', 'comment']);
const PROLOGUE = new Set(['doc-start', 'directive-line']);

/** Each token, with its type and its offset in the text. */
function* tokensOf(text: string): Generator<{ type: string; at: number }> {
  const { Lexer, CST } = loadPackage('yaml') as typeof Yaml;
  let at = 0;
  let isScalar = false;
  for (const token of new Lexer().lex(text)) {
    const type: string = isScalar ? 'text' : (CST.tokenType(token) ?? 'text');
    isScalar = type === 'scalar';
    if (MARKERS.has(type)) continue;
    yield { type, at };
    at += token.length;
  }
}

/**
 * The offsets of the list's `[`, its own commas and the end of its last item, if the text is one such list. Only the
 * brackets are checked.
 */
export function findFlowItems(text: string): number[] | undefined {
  const cuts: number[] = [];
  let depth = 0;
  let hasItem = false;
  for (const { type, at } of tokensOf(text)) {
    if (FILLERS.has(type) || (cuts.length === 0 && PROLOGUE.has(type))) continue;
    if (type === 'flow-error-end' || (depth === 0 && (cuts.length > 0 || type !== 'flow-seq-start'))) return undefined;
    if (depth === 0 || (depth === 1 && (type === 'comma' || (type === 'flow-seq-end' && hasItem)))) {
      cuts.push(at);
      hasItem = false;
    } else if (depth === 1 && type === 'flow-map-end') return undefined;
    else hasItem = true;
    if (type === 'flow-seq-start' || type === 'flow-map-start') depth++;
    else if (type === 'flow-seq-end' || type === 'flow-map-end') depth--;
  }
  return depth === 0 && cuts.length > 0 ? cuts : undefined;
}
