// Reads zip archives, which .xlsx files are too.
import { isUtf8 } from 'node:buffer';
import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import type * as Yauzl from 'yauzl';
import { messageOf } from '../core/errors.js';
import { loadPackage } from '../core/installation.js';
import { FETCH_AGAIN, readError } from './records.js';

export const MIB = 1024 * 1024;
const MAX_BUFFERED = 256 * MIB;
const MAX_UNPACKED = 4096 * MIB;
const MAX_ENTRIES = 10_000;

/** Deflate reaches 1,000 to 1, and real tables about 20 to 1. A small file may have any ratio. */
const MAX_RATIO = 200;
const SMALL = 16 * MIB;

const STEP = 65_536;

/** What macOS and Windows add to an archive, and the notes that come with published data. */
const NOT_JOBS = /(^|\/)(__MACOSX\/.*|\.[^/]*|thumbs\.db|desktop\.ini|(readme|licen[cs]e)(\.(txt|md|pdf|html))?|)$/i;

type ReadCallback = (error: null, count: number) => void;

interface RandomAccess {
  size: number;
  read(start: number, end: number): Buffer;
  close(): void;
}

function fileAccess(path: string): RandomAccess {
  const fd = openSync(path, 'r');
  return {
    size: fstatSync(fd).size,
    read(start, end) {
      const bytes = Buffer.allocUnsafe(end - start);
      return bytes.subarray(0, readSync(fd, bytes, 0, bytes.length, start));
    },
    close: () => closeSync(fd),
  };
}

/** With a reader that calls back at once, yauzl lists the entries synchronously, as `isTable()` needs. */
function readerOf(yauzl: typeof Yauzl, access: RandomAccess): Yauzl.RandomAccessReader {
  function* slices(start: number, end: number): Generator<Buffer> {
    for (let at = start; at < end; at += STEP) yield access.read(at, Math.min(at + STEP, end));
  }
  class Reader extends yauzl.RandomAccessReader {
    override _readStreamForRange(start: number, end: number): Readable {
      return Readable.from(slices(start, end), { objectMode: false });
    }

    override read(target: Buffer, offset: number, length: number, start: number, done: ReadCallback): void {
      done(null, access.read(start, start + length).copy(target, offset));
    }
  }
  return new Reader();
}

function list(access: RandomAccess, entries: Map<string, Yauzl.Entry>): Yauzl.ZipFile {
  // yauzl answers a read of no bytes later, when its error could no longer be caught.
  if (access.size === 0) throw new Error('it is empty');
  const yauzl = loadPackage('yauzl') as typeof Yauzl;
  let zip!: Yauzl.ZipFile;
  const options = { lazyEntries: true, autoClose: false };
  yauzl.fromRandomAccessReader(readerOf(yauzl, access), access.size, options, (error, opened) => {
    if (error) throw new Error('it has no zip directory', { cause: error });
    zip = opened;
  });
  if (zip.entryCount > MAX_ENTRIES) throw new Error('it has more than the limit of 10,000 files');
  let listed = 0;
  let failure: Error | undefined;
  zip.on('error', (error: Error) => (failure = error));
  zip.on('entry', (entry: Yauzl.Entry) => {
    listed++;
    // macOS writes names in UTF-8 without saying so.
    const name = isUtf8(entry.fileNameRaw) ? entry.fileNameRaw.toString().replaceAll('\\', '/') : entry.fileName;
    if (entries.has(name) && !name.endsWith('/')) throw new Error(`it has ${name} twice`);
    entries.set(name, entry);
  });
  for (let index = 0; index < zip.entryCount; index++) {
    zip.readEntry();
    if (listed === index) throw failure ?? new Error('a file in it has no name');
  }
  return zip;
}

export class ZipArchive {
  private readonly entries = new Map<string, Yauzl.Entry>();
  private readonly zip: Yauzl.ZipFile;
  private names?: Map<string, string>;

  private constructor(
    private readonly access: RandomAccess,
    readonly name: string,
    kind: 'zip' | 'xlsx',
  ) {
    try {
      this.zip = list(access, this.entries);
    } catch (error) {
      access.close();
      const problem =
        kind === 'zip'
          ? `it is not a valid zip archive (${messageOf(error)}); ${FETCH_AGAIN}, or unpack it first`
          : 'it is not an .xlsx spreadsheet, or is cut short, or has a password; save it as CSV or as a plain .xlsx, ' +
            'or name its real format with --format';
      throw readError(name, problem, error);
    }
  }

  static fromFile(path: string, kind: 'zip' | 'xlsx'): ZipArchive {
    return new ZipArchive(fileAccess(path), path, kind);
  }

  /** The directory of a zip is at its end, so one from a pipe is held in memory. */
  static async fromBytes(bytes: AsyncIterable<Buffer>, name: string, kind: 'zip' | 'xlsx'): Promise<ZipArchive> {
    const pieces = [];
    let size = 0;
    for await (const piece of bytes) {
      pieces.push(piece);
      size += piece.length;
      if (size > MAX_BUFFERED) throw readError(name, 'it is over the limit of 256 MiB; save it as a file of its own');
    }
    const all = Buffer.concat(pieces);
    return new ZipArchive({ size, read: (start, end) => all.subarray(start, end), close: () => undefined }, name, kind);
  }

  /** The unpacked size of an entry, if there is one of that name. */
  sizeOf(path: string): number | undefined {
    return this.entries.get(path)?.uncompressedSize;
  }

  /** The name of the entry that has this path in any case. */
  find(path: string): string | undefined {
    this.names ??= new Map([...this.entries.keys()].map((name) => [name.toLowerCase(), name]));
    return this.entries.has(path) ? path : this.names.get(path.toLowerCase());
  }

  /** The path of the archive's only job file. */
  jobFile(): string {
    const paths = [...this.entries.keys()].filter((path) => !NOT_JOBS.test(path));
    if (paths.length === 1) return paths[0];
    if (paths.length === 0)
      throw readError(this.name, 'the zip archive has no job file; unpack it and name the job files');
    const shown = `${paths.slice(0, 3).join(', ')}${paths.length > 3 ? ', ...' : ''}`;
    throw readError(
      this.name,
      `the zip archive has ${paths.length} files (${shown}); unpack it and name the job files`,
    );
  }

  async *read(path: string): AsyncGenerator<Buffer> {
    const entry = this.checkedEntry(path);
    const { crc32 } = await import('node:zlib');
    let checksum = 0;
    try {
      // yauzl fails the stream as soon as it gives more bytes than the entry declares.
      for await (const piece of (await this.zip.openReadStreamPromise(entry)) as AsyncIterable<Buffer>) {
        checksum = crc32(piece, checksum);
        yield piece;
      }
      if (checksum !== entry.crc32) throw new Error('wrong checksum');
    } catch (error) {
      throw readError(this.name, `${path} in it is damaged (${messageOf(error)}); ${FETCH_AGAIN}`, error);
    }
  }

  /** Reads an entry to its end, to throw if it is damaged. */
  async verify(path: string, signal: AbortSignal): Promise<void> {
    await finished(Readable.from(this.read(path), { signal }).resume());
  }

  close(): void {
    this.access.close();
  }

  private checkedEntry(path: string): Yauzl.Entry {
    const entry = this.entries.get(path);
    const refusal = (problem: string): Error => readError(this.name, `${path} in it ${problem}`);
    if (!entry) throw refusal(`is missing; ${FETCH_AGAIN}`);
    if (entry.isEncrypted()) throw refusal('has a password; unpack it first');
    if (![0, 8].includes(entry.compressionMethod)) throw refusal('is not compressed with deflate; unpack it first');
    const size = entry.uncompressedSize;
    if (size > MAX_UNPACKED || (size > SMALL && size > MAX_RATIO * Math.min(entry.compressedSize, this.access.size))) {
      const limit = size > MAX_UNPACKED ? '4 GiB' : `${MAX_RATIO} times its packed size`;
      throw refusal(`unpacks to ${Math.ceil(size / MIB)} MiB, over the limit of ${limit}; unpack it or save it as CSV`);
    }
    return entry;
  }
}
