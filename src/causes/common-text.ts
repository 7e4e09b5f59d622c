// What several error messages have in common.

const DIFFERS = '…';
/** A URL up to its path, a word that may hold dots and slashes, or any one character. */
const TOKEN =
  /[a-z]+:\/\/(?:[\w-]+(?:[.:@][\w-]+)*)?\/?|[^\s'"`()[\]{}<>,:;=.…]+(?:\.+[^\s'"`()[\]{}<>,:;=.…]+)*|[^]/gu;

export const tokensOf = (text: string): string[] => text.match(TOKEN) ?? [];

function fits(common: string, text: string): boolean {
  const [first, ...rest] = common.split(DIFFERS);
  const last = rest.pop();
  if (last === undefined) return common === text;
  let at = first.length;
  for (const part of rest) {
    const found = text.indexOf(part, at);
    if (found < 0) return false;
    at = found + part.length;
  }
  return text.startsWith(first) && text.endsWith(last) && at <= text.length - last.length;
}

/** The words that both have, in order, with `…` wherever they differ. `common` may be an earlier result. */
export function commonText(common: string, text: string): string {
  if (fits(common, text)) return common;
  const [a, b] = [tokensOf(common), tokensOf(text)];
  // The length of the longest common subsequence of each pair of tails.
  const shared = Array.from({ length: a.length + 1 }, () => new Uint16Array(b.length + 1));
  for (let i = a.length - 1; i >= 0; i--) {
    for (let j = b.length - 1; j >= 0; j--) {
      shared[i][j] = a[i] === b[j] ? shared[i + 1][j + 1] + 1 : Math.max(shared[i + 1][j], shared[i][j + 1]);
    }
  }
  let merged = '';
  for (let i = 0, j = 0; i < a.length || j < b.length;) {
    const same = a[i] === b[j];
    merged += same ? a[i] : DIFFERS;
    if (same) [i, j] = [i + 1, j + 1];
    else if (j === b.length || (i < a.length && shared[i + 1][j] >= shared[i][j + 1])) i++;
    else j++;
  }
  return merged.replace(/…(?: *…)+/g, DIFFERS);
}
