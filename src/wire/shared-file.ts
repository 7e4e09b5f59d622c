// Carries the bytes of large frames through a file in memory that a boss and its worker both have open. The frame
// itself still goes through the pipe, with the place of its bytes, so the order of messages is the pipe's alone.
import { readSync, writeSync } from 'node:fs';
import type { Frame } from './frames.js';
import { keepFreedMemory } from './heap.js';

/** Added to the kind of a frame whose bytes are in the file. */
export const IN_SHARED_FILE = 0x80;
/** The worker's descriptor of the file. */
export const SHARED_FILE_DESCRIPTOR = 5;

/** Fewer bytes cross the pipe in one write, which is faster. */
const MIN_BYTES = 64 * 1024;
/** The room for each direction. It holds fewer than 256 frames, so that one byte can count them. */
const CAPACITY = 8 * 1024 * 1024;
const PAGE = 4096;
export const SHARED_FILE_SIZE = PAGE + 2 * CAPACITY;

interface Region {
  start: number;
  end: number;
  /** The first number of its frame. */
  a: number;
}

/**
 * The first two bytes of the file count the frames that the worker and the boss have read, modulo 256. A writer reuses
 * a region only once that count shows that it has been read. After the first page comes the room for each writer.
 */
export class SharedFile {
  readonly #descriptor: number;
  /** 0 in the boss, 1 in the worker. */
  readonly #side: number;
  readonly #count = Buffer.alloc(1);
  /** What the other side may not have read yet, oldest first. */
  readonly #unread: Region[] = [];
  #written = 0;
  #read = 0;

  constructor(descriptor: number, side: 'boss' | 'worker') {
    this.#descriptor = descriptor;
    this.#side = side === 'boss' ? 0 : 1;
  }

  /** Moves a frame's bytes to the file. Returns the frame unchanged if they are few, or if there is no room. */
  store(frame: Frame): Frame {
    const { bytes } = frame;
    if (bytes === undefined || bytes.length < MIN_BYTES || bytes.length > CAPACITY) return frame;
    const start = this.#write(bytes, frame.a);
    if (start === undefined) return frame;
    const place = Buffer.allocUnsafe(8);
    place.writeUInt32LE(start, 0);
    place.writeUInt32LE(bytes.length, 4);
    return { ...frame, kind: frame.kind | IN_SHARED_FILE, bytes: place };
  }

  /** Returns the bytes that the other side has stored. Must be called once for each such frame, in order. */
  take(place: Buffer): Buffer {
    keepFreedMemory();
    const bytes = Buffer.allocUnsafeSlow(place.readUInt32LE(4));
    if (readSync(this.#descriptor, bytes, 0, bytes.length, place.readUInt32LE(0)) < bytes.length) {
      throw new Error('The file that a boss and its worker share was cut short. Set BOSSWORK_SHARED_MEMORY=0.');
    }
    this.#count[0] = ++this.#read;
    try {
      writeSync(this.#descriptor, this.#count, 0, 1, 1 - this.#side);
    } catch (error) {
      // A worker must not run a job that the boss takes for unread. Without the boss's count, it only uses the pipe.
      if (this.#side === 1) throw error;
    }
    return bytes;
  }

  /** Once the other side is gone: the first number of each stored frame that it never took. */
  neverTaken(): number[] {
    this.#forgetRead();
    return this.#unread.map(({ a }) => a);
  }

  /** Returns the position, if all of the bytes were written. */
  #write(bytes: Buffer, a: number): number | undefined {
    try {
      // This gives the reader's count its page, so that a full file system cannot keep it from counting.
      if (this.#written === 0) writeSync(this.#descriptor, Buffer.alloc(1), 0, 1, this.#side);
      this.#forgetRead();
      const start = this.#findRoom(bytes.length);
      if (start === undefined || writeSync(this.#descriptor, bytes, 0, bytes.length, start) < bytes.length) return;
      this.#unread.push({ start, end: start + Math.ceil(bytes.length / PAGE) * PAGE, a });
      this.#written++;
      return start;
    } catch {
      // The file system is full, or `ulimit -f` is low.
      return undefined;
    }
  }

  #forgetRead(): void {
    if (this.#unread.length === 0) return;
    if (readSync(this.#descriptor, this.#count, 0, 1, this.#side) === 0) return;
    this.#unread.splice(0, this.#unread.length - ((this.#written - this.#count[0]) & 0xff));
  }

  /** Takes the first gap, so that the same pages are used again and the file stays small. */
  #findRoom(length: number): number | undefined {
    const first = PAGE + this.#side * CAPACITY;
    let start = first;
    for (const region of this.#unread.toSorted((a, b) => a.start - b.start)) {
      if (start + length <= region.start) break;
      start = region.end;
    }
    return start + length <= first + CAPACITY ? start : undefined;
  }
}
