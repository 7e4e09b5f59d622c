// The bytes of a file, a FIFO or stdin.
import { accessSync, constants, createReadStream, fstatSync, openSync, statSync } from 'node:fs';
import { Socket } from 'node:net';
import { basename } from 'node:path';
import { addAbortSignal, type Readable } from 'node:stream';
import { codeOf, messageOf } from '../core/errors.js';
import { nearestName } from '../core/files.js';
import { copyOfFifo } from '../os/posix/fifo-copy.js';
import { readError } from './records.js';

export interface Source {
  path: string;
  /** What messages call it. */
  name: string;
  kind: 'file' | 'fifo' | 'stdin';
  /** Whether a read may wait for a writer. */
  live: boolean;
  /** Whether it is a pipe whose end the system would not report. */
  needsCopy: boolean;
}

function suggestion(path: string): string {
  const guess = nearestName(path);
  return guess ? ` (did you mean ${guess}?)` : '';
}

function explain(path: string, error: unknown): string {
  const code = codeOf(error);
  if (code === 'ENOENT' || code === 'ENOTDIR') return `there is no such file${suggestion(path)}`;
  return code === 'EACCES' ? 'you have no permission to read it' : messageOf(error);
}

/** Throws if the path cannot be read. Opens nothing, since closing a FIFO again would end its writer. */
export function findSource(path: string): Source {
  const stdin = path === '-' || path === '/dev/stdin';
  const name = stdin ? 'stdin' : path;
  let stats;
  try {
    stats = stdin ? fstatSync(0) : statSync(path);
    if (!stdin) accessSync(path, constants.R_OK);
  } catch (error) {
    throw readError(name, explain(path, error), error);
  }
  if (stats.isDirectory()) throw readError(name, 'it is a folder; for a job per file, pipe in the output of `find`');
  const kind = stdin ? 'stdin' : stats.isFIFO() ? 'fifo' : 'file';
  // There, a pipe without a name is on no device.
  const needsCopy = process.platform === 'darwin' && stats.isFIFO() && stats.dev !== 0;
  return { path, name, kind, live: !stats.isFile(), needsCopy };
}

function open({ path, kind }: Source): Readable {
  if (kind === 'stdin') return process.stdin;
  if (kind === 'file') return createReadStream(path);
  // A file stream would wait in the thread pool, where nothing can cancel it.
  return new Socket({ fd: openSync(path, constants.O_RDONLY | constants.O_NONBLOCK), writable: false });
}

/** A child does not inherit the descriptor that `/dev/fd/63` names. */
function fifoOf({ path, kind }: Source): string | number {
  if (kind === 'stdin') return 0;
  return /^\/dev\/fd\/\d+$/.test(path) ? Number(basename(path)) : path;
}

export async function* bytesOf(source: Source, signal: AbortSignal): AsyncGenerator<Buffer> {
  try {
    if (source.needsCopy) return yield* copyOfFifo(fifoOf(source), signal);
    const stream = open(source);
    if (stream.readableEnded) return;
    for await (const piece of addAbortSignal(signal, stream) as AsyncIterable<Buffer | string>) {
      yield typeof piece === 'string' ? Buffer.from(piece, stream.readableEncoding ?? 'utf8') : piece;
    }
  } catch (error) {
    throw readError(source.name, explain(source.path, error), error);
  }
}

/** The same bytes, with the first chunk buffered until it is `enough` to detect the content. */
export async function* withHead(
  pieces: AsyncIterable<Buffer>,
  enough: (head: Buffer) => boolean,
): AsyncGenerator<Buffer> {
  let head: Buffer | undefined = Buffer.alloc(0);
  for await (const piece of pieces) {
    const joined: Buffer = head ? Buffer.concat([head, piece]) : piece;
    head = head && !enough(joined) ? joined : undefined;
    if (!head) yield joined;
  }
  if (head?.length) yield head;
}
