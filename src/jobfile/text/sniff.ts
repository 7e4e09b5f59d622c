// Detects a file's encoding or binary type. Uses only the first line, since a pipe may be slow to give the second.
import { readError } from '../records.js';

const HEAD = 256;

const MARKS = [
  ['\xef\xbb\xbf', 'utf-8'],
  ['\xff\xfe\0\0', 'utf-32le'],
  ['\0\0\xfe\xff', 'utf-32be'],
  ['\xff\xfe', 'utf-16le'],
  ['\xfe\xff', 'utf-16be'],
];

export const OPEN_DOCUMENT = 'it is an OpenDocument file such as .ods; save it as CSV or .xlsx';

const SIGNATURES = [
  [
    'PK\x03\x04',
    'it is a spreadsheet or a zip archive; use --format xlsx if it is an .xlsx, or else save it as CSV or unpack it',
  ],
  ['\xd0\xcf\x11\xe0', 'it is an Office file such as .xls; save it as CSV'],
  ['PAR1\x15', 'it is a Parquet file; export it as CSV or JSON lines'],
  ['%PDF-', 'it is a PDF, not a list of jobs'],
  ['\x89PNG', 'it is an image, not a list of jobs'],
  ['\xff\xd8\xff', 'it is an image, not a list of jobs'],
  ['\xfd7zXZ', 'it is compressed with xz; pipe it in through `xzcat`, with --format'],
  ['\x28\xb5\x2f\xfd', 'it is compressed with zstd; pipe it in through `zstdcat`, with --format'],
  ['BZh91AY', 'it is compressed with bzip2; pipe it in through `bzcat`, with --format'],
];

/** The start of JSON is enough to identify text, and its first line may never end. */
const firstLine = (bytes: Buffer): string | undefined =>
  /^(?:[[{][ -~]|.[^\r\n]*[\r\n])/s.exec(bytes.toString('latin1', 0, HEAD))?.[0];

export const canSniff = (bytes: Buffer): boolean => bytes.length >= HEAD || firstLine(bytes) !== undefined;

export const firstLineHasNul = (bytes: Buffer): boolean =>
  (firstLine(bytes) ?? bytes.toString('latin1', 0, HEAD)).includes('\0');

export function unmarkedUtf16(head: string): string | undefined {
  const nuls = [0, 0];
  for (let at = 0; at < head.length; at++) if (head[at] === '\0') nuls[at % 2]++;
  if (Math.max(...nuls) * 4 <= head.length || Math.min(...nuls) * 16 > head.length) return undefined;
  return nuls[0] > nuls[1] ? 'utf-16be' : 'utf-16le';
}

export function markedEncoding(bytes: Buffer): string | undefined {
  const head = bytes.toString('latin1', 0, 4);
  return MARKS.find(([mark]) => head.startsWith(mark))?.[1];
}

/** The encoding, unless it is one of those that look like ASCII. Throws if the bytes are not text. */
export function sniffEncoding(bytes: Buffer, name: string, plainLines: boolean): string | undefined {
  const marked = markedEncoding(bytes);
  if (marked) return marked;
  const line = firstLine(bytes);
  const head = line ?? bytes.toString('latin1', 0, HEAD);
  const known = SIGNATURES.find(([signature]) => head.startsWith(signature));
  const isOpenDocument = bytes.subarray(0, HEAD).includes('mimetypeapplication/vnd.oasis.opendocument');
  if (known) throw readError(name, isOpenDocument ? OPEN_DOCUMENT : known[1]);
  // Without a line break, `a\0b\0` is as likely two lines that were meant for -0.
  const wide = line === undefined && plainLines && head.length < HEAD ? undefined : unmarkedUtf16(head);
  if (wide) return wide;
  if (head.includes('\0')) {
    throw readError(name, 'it has NUL bytes; use -0 if they separate its lines, or --encoding if it is UTF-16 text');
  }
  if ([...head].some((character) => character > '\x01' && character < '\x07')) {
    throw readError(name, 'it looks binary; if it is text, name its encoding with --encoding');
  }
  return undefined;
}
