// Bytes that are not UTF-8, kept in a string as Python's surrogateescape keeps them: the byte 0xE9 is the lone surrogate
// U+DCE9. Valid UTF-8 never decodes to one, and JSON preserves it.

const ESCAPED = /([\udc80-\udcff]+)/u;

export const isUtf8Name = (encoding: string): boolean => /^utf-?8(-sig|-bom)?$/i.test(encoding);

export const escapeBytes = (bytes: Buffer): string => String.fromCharCode(...[...bytes].map((byte) => 0xdc00 + byte));

export const hasEscapedBytes = (text: string): boolean => ESCAPED.test(text);

/** What to write so that escaped bytes arrive as themselves. Text without any is returned as it is. */
export function withRawBytes(text: string): string | Buffer {
  if (!hasEscapedBytes(text)) return text;
  // Encoding as latin1 keeps the low byte of each code unit.
  return Buffer.concat(text.split(ESCAPED).map((part, i) => Buffer.from(part, i % 2 === 0 ? 'utf8' : 'latin1')));
}

/** For a terminal: the byte 0xE9 is shown as `\xe9`. */
export const spellBytes = (text: string): string =>
  text.replace(/[\udc80-\udcff]/gu, (char) => `\\x${(char.charCodeAt(0) - 0xdc00).toString(16)}`);
