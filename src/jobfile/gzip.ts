// Decompresses gzipped job files.
import { codeOf, messageOf } from '../core/errors.js';
import { FETCH_AGAIN, readError } from './records.js';
import { withHead } from './source.js';

/** Deflate expands up to a thousandfold, so this bounds what one write can put in memory. */
const STEP = 8192;

interface Inflater {
  /** Without bytes, ends the stream. */
  write(bytes?: Buffer): AsyncGenerator<Buffer>;
  close(): void;
}

// Written to manually, because a piped stream that fails discards output that has not been read yet.
async function openInflater(name: string): Promise<Inflater> {
  const stream = (await import('node:zlib')).createGunzip({ chunkSize: 65_536 });
  const unpacked: Buffer[] = [];
  let failure: unknown;
  let wake = (): void => undefined;
  stream
    .on('data', (bytes: Buffer) => unpacked.push(bytes))
    .on('error', (error) => (failure = error))
    .on('close', () => wake());
  return {
    async *write(bytes) {
      await new Promise<void>((resolve) => {
        wake = resolve;
        if (stream.closed) resolve();
        else if (bytes) stream.write(bytes, () => resolve());
        else stream.end();
      });
      yield* unpacked.splice(0);
      if (!failure) return;
      const fault = codeOf(failure) === 'Z_BUF_ERROR' ? 'cut short' : `damaged (${messageOf(failure)})`;
      const problem = `its gzip data is ${fault}, so the jobs after that point are missing; ${FETCH_AGAIN}`;
      throw readError(name, problem, failure);
    },
    close: () => void stream.destroy(),
  };
}

/** Decompresses gzip, and passes anything else. Goes by content: browsers decompress a download but keep its name. */
export async function* unpacked(pieces: AsyncIterable<Buffer>, name: string): AsyncGenerator<Buffer> {
  let inflater: Inflater | undefined;
  let first = true;
  try {
    for await (const piece of withHead(pieces, (head) => head.length > 1 || head[0] !== 0x1f)) {
      if (first && piece[0] === 0x1f && piece[1] === 0x8b) inflater = await openInflater(name);
      first = false;
      if (!inflater) yield piece;
      else for (let at = 0; at < piece.length; at += STEP) yield* inflater.write(piece.subarray(at, at + STEP));
    }
    if (inflater) yield* inflater.write();
  } finally {
    inflater?.close();
  }
}
