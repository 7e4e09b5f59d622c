// The pieces that a scan splits a command into: text, and the braces of placeholders.

/** What a placeholder's value must be, and the place that makes it so. */
export interface Restriction {
  to: 'number' | 'name';
  place: string;
}

/**
 * `pattern` is the one of `${name#…}` in a here-document, where dash ignores quotes. `dollar` is `$'…'`, and `range` is
 * an end or the step of `{1..9}`.
 */
export type Quoting = 'bare' | 'double' | 'single' | 'dollar' | 'heredoc' | 'pattern' | 'arithmetic' | 'range';

export interface Braces {
  /** What stands between them. */
  name: string;
  quoting: Quoting;
  /** How many pairs of backticks are around them. */
  backticks: number;
  restriction?: Restriction;
  /** Whether they are in an assignment or the target of a redirection. */
  inSingleWord?: boolean;
  /** The innermost shell word that holds them. There is none in a here-document. */
  word?: Span;
}

/** A range of the pieces, in which a character counts as one, and so does a piece that is not text. */
export interface Span {
  start: number;
  end: number;
}

/** Comes right after the closing parenthesis of a process substitution. */
export const SUBSTITUTION_END = Symbol('end of a process substitution');

export type Piece = string | Braces | typeof SUBSTITUTION_END;
