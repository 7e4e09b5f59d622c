// Decodes a job file's bytes to text.
import { UsageError } from '../../core/errors.js';
import type { Format, ReadSettings } from '../options.js';
import type { Records } from '../records.js';
import { withHead } from '../source.js';
import { loadIconv } from './iconv.js';
import { canSniff, markedEncoding, sniffEncoding } from './sniff.js';
import { Utf8Decoder } from './utf8.js';

interface Decoder {
  write(bytes: Buffer): string;
  end(): string | undefined;
}

const isUtf8Name = (encoding: string): boolean => /^utf-?8(-sig|-bom)?$/i.test(encoding);

export function checkEncoding(encoding: string | undefined): void {
  const known = encoding === undefined || isUtf8Name(encoding) || Boolean(loadIconv().encodingExists(encoding));
  if (!known) throw new UsageError(`There is no encoding "${encoding}"; try utf-8, utf-16le or windows-1252.`);
}

function decoderFor(encoding: string | undefined, name: string): Decoder {
  if (encoding === undefined) return new Utf8Decoder(name, 'unknown');
  return isUtf8Name(encoding) ? new Utf8Decoder(name, 'utf-8') : loadIconv().getDecoder(encoding);
}

/** The text of a file, without its byte-order mark. */
export async function* decoded(
  pieces: AsyncIterable<Buffer>,
  { name }: Records,
  format: Format,
  options: ReadSettings,
): AsyncGenerator<string> {
  // With -0 the lines are mostly paths, and a wrong guess at their encoding would name other files.
  let decoder = options.null ? decoderFor(options.encoding ?? 'utf-8', name) : undefined;
  let atStart = !options.null;
  for await (const piece of options.null ? pieces : withHead(pieces, canSniff)) {
    decoder ??= decoderFor(
      options.encoding ? (markedEncoding(piece) ?? options.encoding) : sniffEncoding(piece, name, format === 'lines'),
      name,
    );
    const text = decoder.write(piece);
    if (text === '') continue;
    yield atStart ? text.replace(/^\ufeff+/, '') : text;
    atStart = false;
  }
  const rest = decoder?.end();
  if (rest) yield atStart ? rest.replace(/^\ufeff+/, '') : rest;
}
