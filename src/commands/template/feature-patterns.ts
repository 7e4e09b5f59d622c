// How the scan recognizes the bash features in quotes, expansions and arithmetic.
import { type Feature, FEATURES, NEWER_FEATURES } from './features.js';

/** Without an escape, `$'…'` may well be a dollar sign before a quotation. */
export const DOLLAR_QUOTE_WITH_ESCAPE = /\$'[^']*\\/y;
/** Without an operator, `$[…]` may well be a JSON path or a regular expression. */
export const BRACKETS_WITH_OPERATOR = /\$\[[^\]]*[\w)}] *(?:[+*/%]|- |-\$|-\d\]) *[\w$({]?/y;

/** What may follow the name in `${name…}`. */
export const OPERATORS: [RegExp, Feature][] = [
  [/\//y, FEATURES.replace],
  [/[,^]/y, FEATURES.changeCase],
  [/@/y, FEATURES.transform],
  [/:(?![-=?+])/y, FEATURES.substring],
];

export const ARITHMETIC: [RegExp, Feature][] = [
  [/[A-Za-z_]\w*(?:\+\+|--)\s*(?:\)|$)|(?:^|[(=,])\s*(?:\+\+|--)[A-Za-z_]/, FEATURES.increment],
  [/\*\*/, FEATURES.power],
  [/(?<![\w{$])\d+#/, FEATURES.base],
];

export const DOLLAR_QUOTE_WITH_UNICODE = /\$'(?:[^'\\]|\\[^uU])*\\[uU][\da-fA-F]/y;
/** These follow the name in `${name…}`. */
export const NEGATIVE_SUBSCRIPT = /\[ *-/y;
export const NEGATIVE_LENGTH = /:(?![-=?+])(?:[^:{}]|\{[^{}]*\})*: *-/y;

/** What the ranges in a word need beyond brace expansion. */
export function* featuresOfRange(word: string): Generator<Feature> {
  if (/(?:\{|\.\.)-?0\d+(?:\.\.|\})/.test(word)) yield NEWER_FEATURES.paddedRange;
  if (/\.\.(?:-?\w+|\{[^{}]*\})\.\.(?:-?\d+|\{[^{}]*\})\}/.test(word)) yield NEWER_FEATURES.steppedRange;
}

/** Tells `((i < 3))` from commands in two subshells, as in `((cd dir; ls))`. */
export function looksArithmetic(text: string): boolean {
  const hasOperator = /[<>=%]|\+\+|\w--|^\s*--/.test(text);
  const hasArguments = /[\w}"']\s+(?:[\w$"'{]|--?[a-z])/i.test(text);
  const hasShellSyntax = /[;\n]|>&|[<>]\s*\S*[./]/.test(text);
  return hasOperator && !hasArguments && !hasShellSyntax;
}
