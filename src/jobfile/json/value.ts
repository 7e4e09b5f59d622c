// Parses single JSON records and JSON lines.
import { messageOf } from '../../core/errors.js';
import { findCorruption, type Parser, type Records, UNDECODABLE } from '../records.js';
import { isBlank, lineParser } from '../text/lines.js';

const LONG_INTEGER = /(?<![\d."])\d{16}/;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/** `JSON.parse()`, but an integer that a double would round is a BigInt. */
function parseJson(text: string): unknown {
  const value: unknown = JSON.parse(text);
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
    const reason = messageOf(error).replace(/\s+/g, ' ');
    records.addMalformed(findCorruption(text) ?? `The record is not JSON: ${reason}.`, line, text);
  }
}

export function jsonLinesParser(records: Records, nul: boolean): Parser {
  return lineParser(records, nul, (raw, number) => {
    const text = raw.trim();
    if (!isBlank(text)) addJson(records, text, number);
  });
}
