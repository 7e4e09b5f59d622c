// Decodes text whose encoding is unknown until its first non-ASCII byte, which may be gigabytes in.
import { isAscii, isUtf8 } from 'node:buffer';
import { UNDECODABLE } from '../records.js';
import { loadIconv } from './iconv.js';

/** One character of UTF-8 by the look of its bytes, or else one stray byte. */
const SEQUENCE = /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|[\x80-\xff]/g;

/** Bytes that Windows-1252 leaves unused, or more accented letters in a row than Western words have. */
const NOT_WESTERN = /[\x81\x8d\x8f\x90\x9d]|[\xc0-\xff]{4}|(?!(.)\1)[\x80-\x9f\xa1-\xff]{6}/;

/** UTF-8 lead bytes of accented letters and punctuation. Read as Windows-1252, such sequences form no words. */
const WESTERN_UTF8 = /^[\xc2-\xc5\xe2\xef\xf0]/;

const LONGEST_HELD_RUN = 1024;

function wholeCharacters(bytes: Buffer): number {
  for (let back = 1; back <= 3 && back <= bytes.length; back++) {
    const byte = bytes[bytes.length - back];
    const needed = byte >= 0xf0 ? 4 : byte >= 0xe0 ? 3 : 2;
    if (byte >= 0xc0) return back < needed ? bytes.length - back : bytes.length;
  }
  return bytes.length;
}

function strictly(raw: string, onInvalid: (bytes: Buffer) => string): string {
  return raw.replace(SEQUENCE, (sequence) => {
    const bytes = Buffer.from(sequence, 'latin1');
    return isUtf8(bytes) ? bytes.toString() : onInvalid(bytes);
  });
}

/** Decodes UTF-8, or Windows-1252 if the first run of bytes beyond ASCII is not UTF-8. */
export class Utf8Decoder {
  /** Whether bytes were read as Windows-1252 that no Western text has. */
  isImpossible = false;
  private held: Buffer = Buffer.alloc(0);

  constructor(
    private encoding: 'unknown' | 'utf-8' | 'windows-1252',
    private readonly onInvalid: (bytes: Buffer) => string = () => UNDECODABLE,
  ) {}

  get isWestern(): boolean {
    return this.encoding === 'windows-1252';
  }

  write(piece: Buffer): string {
    const bytes = this.held.length > 0 ? Buffer.concat([this.held, piece]) : piece;
    const run = bytes.findLastIndex((byte) => byte < 0x80) + 1;
    const end = bytes.length - run <= LONGEST_HELD_RUN ? run : wholeCharacters(bytes);
    this.held = bytes.subarray(end);
    return this.decode(bytes.subarray(0, end));
  }

  end(): string {
    return this.decode(this.held);
  }

  private decode(bytes: Buffer): string {
    if (isAscii(bytes)) return bytes.toString('latin1');
    if (this.encoding === 'windows-1252' || !isUtf8(bytes)) {
      return bytes.toString('latin1').replace(/[\x80-\xff]+/g, (run) => this.decodeRun(run));
    }
    this.encoding = 'utf-8';
    return bytes.toString();
  }

  private decodeRun(run: string): string {
    if (this.encoding === 'utf-8') return strictly(run, this.onInvalid);
    const bytes = Buffer.from(run, 'latin1');
    if (isUtf8(bytes) && (this.encoding === 'unknown' || WESTERN_UTF8.test(run))) {
      if (this.encoding === 'unknown') this.encoding = 'utf-8';
      return bytes.toString();
    }
    this.isImpossible ||= NOT_WESTERN.test(run);
    this.encoding = 'windows-1252';
    return loadIconv().decode(bytes, 'windows-1252');
  }
}
