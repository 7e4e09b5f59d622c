// Keeps a spreadsheet from running a cell as a formula.

const FORMULA = /^(?:[\t\r\n]|\s*[=+\-@＝＋－＠])/;
/** Such as `-12,50`, `+1 234.5`, `-.5e3`, `-7%` and `-$5`. None holds an operator or a name after its sign. */
const NUMBER =
  /^ *[+-]\p{Sc}? ?(?=[.,]?\d)(?:\d{1,3}(?:[,.'’ \u00a0\u202f]\d{2,3})*[,.'’ \u00a0\u202f]\d{3}|\d*)(?:[.,]\d*)?(?:e[+-]?\d+)?[ \u00a0]?[%\p{Sc}]?\s*$/iu;
const LONGEST_NUMBER = 400;

/** A leading apostrophe makes a spreadsheet show the rest as text. */
export function escapeFormula(text: string): string {
  return FORMULA.test(text) && !(text.length <= LONGEST_NUMBER && NUMBER.test(text)) ? `'${text}` : text;
}
