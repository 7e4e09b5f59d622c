// Reads the table of `results --inputs` as `run` will, before it is written. That reader skips a blank row and one that
// repeats the header, and may trim cells.
import { Readable } from 'node:stream';
import { isDeepStrictEqual } from 'node:util';
import { codeOf, UsageError } from '../../core/errors.js';
import { parseBytes } from '../../jobfile/read-jobs.js';
import { Deque } from '../../util/deque.js';

/** A record of a job, and its text in the job file. */
export interface Piece {
  id: number;
  record: unknown;
  text: string | Buffer;
}

const READ_SIZE = 64 * 1024;

/** The first piece that is not read back as it was. */
async function firstChanged(
  pieces: Iterable<Piece>,
  format: 'csv' | 'tsv',
  header?: boolean,
): Promise<Piece | undefined> {
  const unread = new Deque<Piece>();
  function* bytes(): Generator<Buffer> {
    let text = '';
    for (const piece of pieces) {
      unread.push(piece);
      text += String(piece.text);
      if (text.length < READ_SIZE) continue;
      yield Buffer.from(text);
      text = '';
    }
    yield Buffer.from(text);
  }
  const options = { header, reporter: { warn: () => undefined } };
  let last: Piece | undefined;
  try {
    for await (const records of parseBytes(Readable.from(bytes()), { name: format, live: false }, format, options)) {
      for (const record of records) {
        const piece = unread.shift();
        last = piece ?? last;
        if (!isDeepStrictEqual(record, piece?.record)) return last;
      }
    }
  } catch (error) {
    if (codeOf(error) !== 'ERR_USAGE') throw error;
    return unread.shift() ?? last;
  }
  return unread.shift();
}

/** The flag that `run` needs to get the same records from the table, if it needs one. Throws if none will do. */
export async function flagToReadBack(
  pieces: () => Iterable<Piece>,
  format: 'csv' | 'tsv',
): Promise<string | undefined> {
  const [first] = pieces();
  const header = !Array.isArray(first.record);
  if (header && !(await firstChanged(pieces(), format))) return undefined;
  const changed = await firstChanged(pieces(), format, header);
  if (!changed) return header ? '--header' : '--no-header';
  throw new UsageError(
    `The data of job ${changed.id} would not be read back from a table as it is. Name a .jsonl file.`,
  );
}
