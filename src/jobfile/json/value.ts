// Parses single JSON records and JSON lines.
import { messageOf } from '../../core/errors.js';
import { MAX_DEPTH } from '../../codec/tree.js';
import { findCorruption, findSyntaxFault, type Parser, type Records, UNDECODABLE } from '../records.js';
import { isBlank, lineParser } from '../text/lines.js';

const LONG_INTEGER = /(?<![\d."])\d{16}/;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

const TOO_DEEP = `The record is nested deeper than the limit of ${MAX_DEPTH} levels.`;

const isContainer = (value: unknown): value is object => typeof value === 'object' && value !== null;

function countUpTo(limit: number, text: string, character: string): number {
  let count = 0;
  for (let at = text.indexOf(character); at >= 0 && count <= limit; at = text.indexOf(character, at + 1)) count++;
  return count;
}

/** Such a value would overflow the stack of whatever prints or sends it. */
function isTooDeep(value: unknown, text: string): boolean {
  if (text.length <= 2 * MAX_DEPTH) return false;
  if (countUpTo(MAX_DEPTH, text, '[') + countUpTo(MAX_DEPTH, text, '{') <= MAX_DEPTH) return false;
  let level = [value].filter(isContainer);
  for (let depth = 0; depth < MAX_DEPTH && level.length > 0; depth++) {
    const next = [];
    for (const parent of level) for (const child of Object.values(parent)) if (isContainer(child)) next.push(child);
    level = next;
  }
  return level.length > 0;
}

/** `JSON.parse()`, but an integer that a double would round is a BigInt. */
export function parseJson(text: string): unknown {
  const value: unknown = JSON.parse(text);
  if (isTooDeep(value, text)) throw new RangeError(TOO_DEEP);
  if (!LONG_INTEGER.test(text)) return value;
  // Node 20 does not give a reviver the source text, so wrap the digits in a string with a random tag.
  const tag = `bigint${Math.random()}:`;
  const tagged = text.replace(STRING_OR_NUMBER, (token) =>
    /^-?\d{16,}$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${tag}${token}"` : token,
  );
  if (tagged.length === text.length) return value;
  return JSON.parse(tagged, (_key, item: unknown) =>
    typeof item === 'string' && item.startsWith(tag) ? BigInt(item.slice(tag.length)) : item,
  );
}

export function addJson(records: Records, text: string, line: number): void {
  try {
    if (text.includes(UNDECODABLE)) throw new SyntaxError();
    records.add(parseJson(text));
  } catch (error) {
    const reason = findSyntaxFault(text, 'json') ?? messageOf(error).replace(/\s+/g, ' ');
    const problem = reason === TOO_DEEP ? reason : `The record is not JSON: ${reason}.`;
    records.addMalformed(findCorruption(text) ?? problem, line, text);
  }
}

export function jsonLinesParser(records: Records, nul: boolean): Parser {
  return lineParser(records, nul, (raw, number) => {
    const text = raw.trim();
    if (!isBlank(text)) addJson(records, text, number);
  });
}
