// Decodes a job file's bytes to text.
import { escapeBytes, isUtf8Name } from '../../util/bytes.js';
import type { Format, ReadSettings } from '../options.js';
import type { Records } from '../records.js';
import { withHead } from '../source.js';
import { guessingWestern } from './guess.js';
import { loadIconv } from './iconv.js';
import { CHUNK_CHANGED } from './plain-lines.js';
import { canSniff, markedEncoding, sniffEncoding, firstLineHasNul } from './sniff.js';
import { Utf8Decoder } from './utf8.js';

/** The encoding that the options or the first bytes settle, if they do. */
function encodingOf(head: Buffer, name: string, format: Format, options: ReadSettings): string | undefined {
  // With -0 and --no-trim the lines are mostly paths, and a wrong guess at their encoding would name other files.
  if (options.null) return options.encoding ?? 'utf-8';
  if (options.encoding) return markedEncoding(head) ?? options.encoding;
  if (format !== 'lines' || options.trim !== false) return sniffEncoding(head, name, format === 'lines');
  // No path has a NUL, as UTF-16 does, but a command's stdin takes any bytes.
  const isBytes = (options.forCommand && options.chunk) || !firstLineHasNul(head);
  return isBytes ? 'utf-8' : sniffEncoding(head, name, true);
}

/** Chooses the decoder by the first bytes, and reports the choice. Call it without bytes at the end of the file. */
function decoderFor(head: Buffer, records: Records, format: Format, options: ReadSettings): (bytes?: Buffer) => string {
  const exact = format === 'lines' && (options.null === true || options.trim === false);
  const encoding = encodingOf(head, records.name, format, options);
  let reported = options.encoding !== undefined;
  const report = (name: string, isGuess: boolean): void => {
    records.detected(reported ? `${name} further on` : name);
    reported = true;
    if (!isGuess || (encoding && !options.forCommand)) return;
    const sent = options.forCommand ? ', and the command gets it as UTF-8' : '';
    const advice = sent && !encoding && format === 'lines' ? ', or keep its bytes with --no-trim' : '';
    records.warn(
      `The input is not UTF-8. It is read as ${name}, which is a guess${sent}. Name its encoding with --encoding${advice}.`,
    );
  };
  const marked = markedEncoding(head) !== undefined;
  if (encoding && !reported) report(encoding.toUpperCase(), !marked && !isUtf8Name(encoding));
  if (marked && !exact && format === 'lines' && options.forCommand && options.chunk) records.warn(CHUNK_CHANGED);

  let atStart = !options.null && !(exact && encoding === 'utf-8' && options.encoding === undefined);
  const decoder =
    encoding && !isUtf8Name(encoding)
      ? loadIconv().getDecoder(encoding)
      : new Utf8Decoder(
          encoding ? 'utf-8' : guessingWestern(records.name, () => report('Windows-1252', true)),
          exact ? escapeBytes : undefined,
        );
  return (bytes) => {
    const text = (bytes ? decoder.write(bytes) : decoder.end()) ?? '';
    if (text === '') return text;
    if (!reported) report('UTF-8', false);
    const kept = atStart ? text.replace(/^\ufeff+/, '') : text;
    atStart = false;
    return kept;
  };
}

/** The text of a file. Its byte-order mark is dropped, unless lines are taken exactly as they are. */
export async function* decoded(
  bytes: AsyncIterable<Buffer>,
  records: Records,
  format: Format,
  options: ReadSettings,
): AsyncGenerator<string> {
  let decode: ReturnType<typeof decoderFor> | undefined;
  for await (const piece of withHead(bytes, options.null ? () => true : canSniff)) {
    const text = (decode ??= decoderFor(piece, records, format, options))(piece);
    if (text !== '') yield text;
  }
  const rest = decode?.();
  if (rest) yield rest;
}
