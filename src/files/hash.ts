// Hashes the content of files on Node's thread pool. Journals store these hashes, so the method never changes.
import { hash, subtle } from 'node:crypto';
import { open } from 'node:fs/promises';
import { withRawBytes } from '../util/bytes.js';
import { Deque } from '../util/deque.js';

/** Node hashes off the event loop only what it is given whole, so a file is hashed in pieces of this many bytes. */
const PIECE = 4 * 1024 * 1024;
/** As many as the thread pool has threads by default. */
const AT_ONCE = 4;

let active = 0;
const waiting = new Deque<() => void>();

/** 128 bits, in hexadecimal. */
export const hashOfText = (text: string): string => hash('sha256', text).slice(0, 32);

/** Runs `task` once fewer than `AT_ONCE` others do, which bounds the open files and the memory. */
export async function inTurn<Value>(task: () => Promise<Value>): Promise<Value> {
  if (active === AT_ONCE) await new Promise<void>((resolve) => waiting.push(resolve));
  else active++;
  try {
    return await task();
  } finally {
    const next = waiting.shift();
    if (next) next();
    else active--;
  }
}

/** `size` only sizes the buffer. `checkStop` throws to end the work early. */
export async function hashOfFile(path: string, size: number, checkStop: () => void): Promise<string> {
  checkStop();
  const file = await open(withRawBytes(path));
  try {
    let [buffer, filled, digests] = [Buffer.allocUnsafe(Math.min(size + 1, PIECE)), 0, ''];
    for (;;) {
      const { bytesRead } = await file.read(buffer, filled, buffer.length - filled, null);
      filled += bytesRead;
      if (bytesRead === 0 || filled === PIECE) {
        digests += Buffer.from(await subtle.digest('SHA-256', buffer.subarray(0, filled))).toString('hex');
        if (bytesRead === 0) return hashOfText(digests);
        filled = 0;
        checkStop();
      } else if (filled === buffer.length) buffer = Buffer.concat([buffer], PIECE);
    }
  } finally {
    await file.close();
  }
}
