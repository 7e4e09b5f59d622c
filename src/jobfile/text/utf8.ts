// Decodes text whose encoding is unknown until its first non-ASCII byte, which may be gigabytes in.
import { isAscii, isUtf8 } from 'node:buffer';
import { UNDECODABLE } from '../records.js';

/** One character of UTF-8 by the look of its bytes, or else one stray byte. */
const SEQUENCE = /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|[\x80-\xff]/g;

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

/** Decodes UTF-8. Given a function, it uses that instead if the first run of bytes beyond ASCII is not UTF-8. */
export class Utf8Decoder {
  private held: Buffer = Buffer.alloc(0);
  private isOther = false;

  constructor(
    private encoding: 'utf-8' | ((run: Buffer, piece: Buffer) => string),
    private readonly onInvalid: (bytes: Buffer) => string = () => UNDECODABLE,
  ) {}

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
    if (this.isOther || !isUtf8(bytes)) {
      return bytes.toString('latin1').replace(/[\x80-\xff]+/g, (run) => this.decodeRun(run, bytes));
    }
    this.encoding = 'utf-8';
    return bytes.toString();
  }

  private decodeRun(run: string, piece: Buffer): string {
    const bytes = Buffer.from(run, 'latin1');
    if (!this.isOther && isUtf8(bytes)) this.encoding = 'utf-8';
    if (this.encoding === 'utf-8') return strictly(run, this.onInvalid);
    this.isOther = true;
    // Lines of UTF-8 may have been added to the file.
    return isUtf8(bytes) && WESTERN_UTF8.test(run) ? bytes.toString() : this.encoding(bytes, piece);
  }
}
