// Reads text that is not UTF-8 as Windows-1252, unless there is good reason to think that it is something else.
import type Chardet from 'chardet';
import { loadPackage } from '../../core/installation.js';
import { readError } from '../records.js';
import { loadIconv } from './iconv.js';

/** chardet is sure of odd answers for symbols, such as the `°` of `20 °C`, and for a few letters. */
const MIN_CHANGED_LETTERS = 6;
const MIN_CONFIDENCE = 20;

/** chardet's answer, if it is credible and gives other text than Windows-1252 does. */
function otherEncoding(bytes: Buffer): string | undefined {
  const iconv = loadIconv();
  // Words in ASCII say nothing about the encoding, and a word that is repeated says no more than it does once.
  const words = [...new Set(bytes.toString('latin1').match(/[@-\xff]+/g))].filter((word) => /[\x80-\xff]/.test(word));
  const sample = Buffer.from(words.join(' '), 'latin1');
  // An accented letter and the ASCII one after it are often a valid character of Big5.
  const mayBeBig5 = words.some((word) => /[\x80-\xff]{3}/.test(word));
  const matches = (loadPackage('chardet') as typeof Chardet)
    .analyse(sample)
    .filter((match) => iconv.encodingExists(match.name) && (mayBeBig5 || match.name !== 'Big5'));
  const western = matches.find((match) => /^(windows-1252|ISO-8859-1)$/.test(match.name))?.confidence ?? 0;
  const best = matches.at(0);
  if (!best || best.confidence < Math.max(MIN_CONFIDENCE, western * 2)) return undefined;
  const kept = new Set(iconv.decode(sample, best.name));
  const letters = new Set(iconv.decode(sample, 'windows-1252').match(/\p{L}/gu));
  return [...letters].filter((letter) => !kept.has(letter)).length >= MIN_CHANGED_LETTERS ? best.name : undefined;
}

/** Decodes runs of bytes. The first is judged by the piece of the file that it came in, and calls `onGuess`. */
export function guessingWestern(name: string, onGuess: () => void): (run: Buffer, piece: Buffer) => string {
  let isFirst = true;
  return (run, piece) => {
    const other = isFirst && otherEncoding(piece);
    if (other) throw readError(name, `it looks like ${other}, not UTF-8; use --encoding ${other}, or name another`);
    const text = loadIconv().decode(run, 'windows-1252');
    if (text.includes('\ufffd')) throw readError(name, 'it is neither UTF-8 nor Windows-1252; name its --encoding');
    if (isFirst) onGuess();
    isFirst = false;
    return text;
  };
}
