// What GNU parallel calls context replace: with `-X`, a word such as `out/{}.jpg` is repeated for each value.
import { UsageError } from '../../core/errors.js';
import type { Braces, Piece, Span } from './pieces.js';

export const NOT_REPEATED =
  'With -n alone, the text beside a placeholder is written once, not for each value. Add -X to repeat it.';

/** A part of a word: text, or what a placeholder gives. `isList` says that it has a value for each repetition. */
export interface Part {
  values: string[];
  isList: boolean;
}

export function repeated(parts: Part[]): string[] {
  const [count = 1, ...otherCounts] = new Set(parts.filter((part) => part.isList).map(({ values }) => values.length));
  if (otherCounts.length > 0)
    throw new Error('The placeholders of one word have different numbers of values. Put them in separate words.');
  return Array.from({ length: count }, (_, i) =>
    parts.map(({ values, isList }) => (isList ? values[i] : values.join(' '))).join(''),
  );
}

/** A repeated `sh -c 'gzip {}'` would run for the first value only, and succeed. */
export function checkRepeatable(word: string, isSentence: boolean): void {
  if (!isSentence) return;
  throw new UsageError(
    `-X would repeat all of ${word} for each value. Put the placeholder in a word without spaces, or use -n N.`,
  );
}

/** Of a repeated `name={}` only the last value would count, and of a repeated `> {}.out` only the first. */
export function refuseListsInSingleWords(pieces: Piece[], isList: (braces: Braces) => boolean): void {
  const list = pieces.find(
    (piece): piece is Braces => typeof piece === 'object' && !!piece.inSingleWord && isList(piece),
  );
  if (!list) return;
  throw new UsageError(
    `With -X, {${list.name}} is many values, but an assignment or a redirection takes one. ` +
      `Write a loop, as in -c 'for f in {}; do …; done', or leave out -X.`,
  );
}

/** A word of a template that has a list of values and something else. */
export interface Context {
  pieces: Piece[];
  /** Whether a list stands in quotes together with white space. */
  isSentence: boolean;
  /** Whether it is more than one placeholder in quotes. */
  hasText: boolean;
}

export const isContext = (piece: Piece | Context): piece is Context => typeof piece === 'object' && 'pieces' in piece;

export const textOf = (pieces: Piece[]): string =>
  pieces
    .map((piece) => (typeof piece === 'string' ? piece : typeof piece === 'object' ? `{${piece.name}}` : ''))
    .join('');

/** Gathers the pieces of each such word. Of nested words, as in `{}-$(basename {})`, the outer one counts. */
export function withContexts(pieces: Piece[], isList: (braces: Braces) => boolean): (Piece | Context)[] {
  const lists = pieces.filter((piece): piece is Braces => typeof piece === 'object' && isList(piece));
  const words = lists.flatMap(({ word }): Span[] => (word && word.end - word.start > 1 ? [word] : []));
  const units = pieces.flatMap((piece): Piece[] => (typeof piece === 'string' ? piece.split('') : [piece]));
  const result: (Piece | Context)[] = [];
  let at = 0;
  for (const { start, end } of words.sort((a, b) => a.start - b.start)) {
    if (start < at) continue;
    const own = units.slice(start, end);
    const text = textOf(own.filter((unit) => typeof unit === 'string'));
    const isQuoted = lists.some((braces) => braces.quoting !== 'bare' && own.includes(braces));
    const context = { pieces: own, isSentence: isQuoted && /\s/.test(text), hasText: !/^["']*$/.test(text) };
    result.push(...units.slice(at, start), context);
    at = end;
  }
  return [...result, ...units.slice(at)];
}
