// Notices that something else has changed a journal's file or removed its lock, while a run holds it. It compares no
// times, which `touch` changes and which network file systems update late.
import { type BigIntStats, fstatSync, lstatSync, readSync } from 'node:fs';
import { resolve } from 'node:path';
import { codeOf } from '../core/errors.js';

/** How much of the file's start is compared. That has the header, whose id no other journal has. */
const HEAD_BYTES = 64 * 1024;
const GONE: unknown[] = ['ENOENT', 'ENOTDIR', 'ESTALE'];

export type Change = 'removed' | 'replaced' | 'truncated' | 'rewritten' | 'unlocked';

/** Undefined if the system cannot say, as after the process has dropped its privileges. */
function lookUp(path: string): BigIntStats | 'gone' | undefined {
  try {
    return lstatSync(path, { bigint: true });
  } catch (error) {
    return GONE.includes(codeOf(error)) ? 'gone' : undefined;
  }
}

export class ChangeDetector {
  readonly #descriptor: number;
  readonly #realPath: string;
  readonly #claim: string;
  /** The journal's name, if that is a symlink. It may come to point elsewhere, but `sed -i` puts a copy in its place. */
  readonly #link: string | undefined;
  /** The size and the first bytes that the file should have. */
  #size: number;
  readonly #head = Buffer.allocUnsafe(HEAD_BYTES);
  readonly #scratch = Buffer.allocUnsafe(HEAD_BYTES);

  constructor(descriptor: number, paths: { path: string; realPath: string; claim: string }) {
    this.#descriptor = descriptor;
    this.#realPath = paths.realPath;
    this.#claim = paths.claim;
    this.#link = lstatSync(paths.path).isSymbolicLink() ? resolve(paths.path) : undefined;
    this.#size = fstatSync(descriptor).size;
    this.#readHead().copy(this.#head);
  }

  /** The run itself has cut the file to this size. */
  onTruncate(size: number): void {
    this.#size = size;
  }

  /** The run itself has appended this text. */
  onAppend(text: string): void {
    if (this.#size < HEAD_BYTES) Buffer.from(text).copy(this.#head, this.#size);
    this.#size += Buffer.byteLength(text);
  }

  /** The first change that it finds. Throws if the open file cannot be read. */
  find(): Change | undefined {
    const named = lookUp(this.#realPath);
    if (named === 'gone') return 'removed';
    const own = fstatSync(this.#descriptor, { bigint: true });
    const link = this.#link === undefined ? undefined : lookUp(this.#link);
    if ((named && named.ino !== own.ino) || (link !== 'gone' && link?.isFile())) return 'replaced';
    if (lookUp(this.#claim) === 'gone') return 'unlocked';
    if (own.size < this.#size) return 'truncated';
    return own.size > this.#size || !this.#readHead().equals(this.#head.subarray(0, this.#size))
      ? 'rewritten'
      : undefined;
  }

  #readHead(): Buffer {
    return this.#scratch.subarray(0, readSync(this.#descriptor, this.#scratch, 0, HEAD_BYTES, 0));
  }
}
