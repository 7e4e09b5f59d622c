// Decodes a job file's bytes to text.
import { escapeBytes, isUtf8Name } from '../../util/bytes.js';
import type { Format, ReadSettings } from '../options.js';
import type { Records } from '../records.js';
import { withHead } from '../source.js';
import { decodedByGuess } from './guess.js';
import { loadIconv } from './iconv.js';
import { CHUNK_CHANGED } from './plain-lines.js';
import { canSniff, markedEncoding, sniffEncoding, firstLineHasNul } from './sniff.js';
import { Utf8Decoder } from './utf8.js';

interface Decoder {
  write(bytes: Buffer): string;
  end(): string | undefined;
}

async function* decodedAs(
  pieces: AsyncIterator<Buffer>,
  first: Buffer,
  encoding: string,
  keepsBytes: boolean,
): AsyncGenerator<string> {
  const decoder: Decoder = isUtf8Name(encoding)
    ? new Utf8Decoder('utf-8', keepsBytes ? escapeBytes : undefined)
    : loadIconv().getDecoder(encoding);
  for (let piece: Buffer | undefined = first; piece; piece = (await pieces.next()).value as Buffer | undefined) {
    yield decoder.write(piece);
  }
  yield decoder.end() ?? '';
}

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

/** The text of a file. Its byte-order mark is dropped, unless lines are taken exactly as they are. */
export async function* decoded(
  bytes: AsyncIterable<Buffer>,
  records: Records,
  format: Format,
  options: ReadSettings,
): AsyncGenerator<string> {
  const pieces = withHead(bytes, options.null ? () => true : canSniff);
  try {
    const first = await pieces.next();
    if (first.done) return;
    const head = first.value;
    const exact = format === 'lines' && (options.null === true || options.trim === false);
    const encoding = encodingOf(head, records.name, format, options);
    let reported = options.encoding !== undefined;
    const report = (name: string, isGuess: boolean): void => {
      records.detected(reported ? `${name} further on` : name);
      reported = true;
      if (!isGuess || !options.forCommand) return;
      const advice = format === 'lines' && name === 'Windows-1252' ? ', or keep its bytes with --no-trim' : '';
      records.warn(
        `The input is not UTF-8. It is read as ${name}, which is a guess, and the command gets it as UTF-8. Name its encoding with --encoding${advice}.`,
      );
    };
    const marked = markedEncoding(head) !== undefined;
    if (encoding && !reported) report(encoding.toUpperCase(), !marked && !isUtf8Name(encoding));
    if (marked && !exact && format === 'lines' && options.forCommand && options.chunk) records.warn(CHUNK_CHANGED);

    let atStart = !options.null && !(exact && encoding === 'utf-8' && options.encoding === undefined);
    const texts = encoding
      ? decodedAs(pieces, head, encoding, exact)
      : decodedByGuess(pieces, head, records.name, () => report('Windows-1252', true));
    for await (const text of texts) {
      if (text === '') continue;
      if (!reported) report('UTF-8', false);
      yield atStart ? text.replace(/^\ufeff+/, '') : text;
      atStart = false;
    }
  } finally {
    // Not awaited, since a read ahead may be pending on an idle pipe.
    pieces.return(undefined).catch(() => undefined);
  }
}
