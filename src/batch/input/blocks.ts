// `--block`: splits bytes at line ends.
import { markGroup } from '../../core/groups.js';
import { readError } from '../../jobfile/records.js';
import { bytesOf, findSource, type Source } from '../../jobfile/source.js';
import type { Batches } from './batches.js';

/** The limit for a block, and so for a line. */
export const MAX_BLOCK = 128 * 1024 * 1024;

/** As in GNU parallel, a block is the whole lines that fit in `size` bytes. A longer line is a block of its own. */
async function* split(source: Source, size: number, terminator: number, signal: AbortSignal): Batches {
  let pieces: Buffer[] = [];
  let length = 0;
  /** Whether the pieces are part of one line that is longer than `size`. */
  let inLongLine = false;
  for await (const piece of bytesOf(source, signal)) {
    pieces.push(piece);
    length += piece.length;
    const lineEnd = inLongLine ? piece.indexOf(terminator) : -1;
    if (inLongLine && length - (lineEnd < 0 ? 0 : piece.length - lineEnd - 1) > MAX_BLOCK)
      throw readError(
        source.name,
        'a line is longer than 128 MiB, which is the limit for --block. Split the line, or give -0 if the records end in NUL',
      );
    if (length < size || (inLongLine && lineEnd < 0)) continue;
    let rest = pieces.length === 1 ? piece : Buffer.concat(pieces, length);
    const blocks: Buffer[] = [];
    while (rest.length >= size) {
      const end = rest.lastIndexOf(terminator, size - 1) + 1 || rest.indexOf(terminator, size) + 1;
      if (end === 0) break;
      blocks.push(markGroup(rest.subarray(0, end)));
      rest = rest.subarray(end);
    }
    [pieces, length, inLongLine] = [[rest], rest.length, rest.length >= size];
    if (blocks.length > 0) yield blocks;
  }
  if (length > 0) yield [markGroup(Buffer.concat(pieces, length))];
}

export async function* blocksOf(files: string[], size: number, terminator: number): Batches {
  const { signal } = new AbortController();
  for (const source of files.map(findSource)) yield* split(source, size, terminator, signal);
}
