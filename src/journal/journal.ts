// An open journal: numbers jobs, gives back saved results, and appends new ones.
import * as fs from 'node:fs';
import { dirname, relative } from 'node:path';
import { codeOf, messageOf } from '../core/errors.js';
import type { JobResult } from '../core/result.js';
import { onProcess } from '../process/shutdown-handler.js';
import { Timer } from '../util/clock.js';
import { treeFormOf } from '../wire/canonical.js';
import type { Payload } from '../wire/codec.js';
import {
  type DoneLine,
  fingerprintOf,
  hashOf,
  headerLine,
  JournalError,
  numbersLine,
  outcomeLine,
  type JournalOwner,
} from './format.js';
import { JournalIndex } from './journal-index.js';
import { checkIsJournal, load } from './load.js';
import { Lock } from './lock.js';

const SYNC_EVERY = 1000;
const READ_BLOCK = 32 * 1024;
const NUMBERS_PER_LINE = 1000;
const FLUSH_FROM = 1024 * 1024;

function failure(doing: string, path: string, cause: unknown): JournalError {
  if (cause instanceof JournalError) return cause;
  const full = ['ENOSPC', 'EDQUOT', 'EFBIG'].includes(codeOf(cause) as string);
  const why = full
    ? `the disk is full (${String(codeOf(cause))}). Make room and run again: what was saved is kept`
    : messageOf(cause);
  return new JournalError(
    `Cannot ${doing} the journal ${path}: ${codeOf(cause) === 'ENOENT' ? 'its folder does not exist' : why}.`,
    { cause },
  );
}

export class Journal {
  /** Sets it apart from an earlier journal at the same path. */
  readonly id: string;
  readonly #path: string;
  readonly #onError: (error: Error) => void;
  readonly #index = new JournalIndex();
  readonly #descriptor: number;
  readonly #lock: Lock;
  readonly #timer = new Timer(() => this.#sync());
  readonly #unhook: () => void;
  /** Fingerprints of the newest numbers, and outcome lines, that are not in the file yet. */
  #numbered: string[] = [];
  #unwritten = '';
  #state: 'synced' | 'dirty' | 'broken' | 'closed' = 'synced';
  #block = { offset: 0, bytes: Buffer.alloc(0) };

  /** Throws if the file cannot be used, and leaves it as it was. A later fault goes to `onError`, once. */
  constructor(path: string, owner: JournalOwner, onError: (error: Error) => void) {
    this.#path = path;
    this.#onError = onError;
    let descriptor: number | undefined;
    let lock: Lock | undefined;
    try {
      if (fs.statSync(path, { throwIfNoEntry: false })?.isFile() === false) throw new Error('it is not a regular file');
      this.#descriptor = descriptor = fs.openSync(path, 'a+');
      checkIsJournal(descriptor, path);
      const real = fs.realpathSync(path);
      this.#lock = lock = new Lock(real);
      const own = 'module' in owner ? { ...owner, relative: relative(dirname(real), owner.module) } : owner;
      const { validLength, header } = load(descriptor, path, own, this.#index);
      this.id = header?.id ?? crypto.randomUUID();
      if (validLength < fs.fstatSync(descriptor).size) fs.ftruncateSync(descriptor, validLength);
      if (validLength === 0) fs.writeFileSync(descriptor, headerLine(own, this.id));
    } catch (error) {
      lock?.release();
      if (descriptor !== undefined) fs.closeSync(descriptor);
      throw failure('open', path, error);
    }
    this.#timer.start(SYNC_EVERY);
    this.#unhook = onProcess('exit', () => this.close());
  }

  /** The number of a job: the one that it had before, or a new one. */
  assignId(handler: string, data: Payload): number {
    const fingerprint = fingerprintOf(handler, data);
    const { last } = this.#index;
    const id = this.#index.hasUnclaimedLegacy
      ? this.#index.claimEither(fingerprint, () => {
          const tree = treeFormOf(data);
          return tree && hashOf(handler, tree);
        })
      : this.#index.claim(fingerprint);
    if (id > last && this.#numbered.push(fingerprint) === NUMBERS_PER_LINE) this.#queue('');
    return id;
  }

  /** The size of a job's saved result, or 0 if it has none. */
  sizeOf(id: number): number {
    return this.#index.lengthOf(id);
  }

  /** The saved line of a job that is done. */
  read(id: number): DoneLine {
    const [offset, length] = [this.#index.offsetOf(id), this.#index.lengthOf(id)];
    if (offset < this.#block.offset || offset + length > this.#block.offset + this.#block.bytes.length) {
      // Jobs end in nearly the order that they are asked for, so the next line may also be a little before this one.
      const from = Math.max(0, offset - READ_BLOCK / 2);
      const bytes = Buffer.allocUnsafe(length + READ_BLOCK);
      this.#block = {
        offset: from,
        bytes: bytes.subarray(0, fs.readSync(this.#descriptor, bytes, 0, bytes.length, from)),
      };
    }
    const start = offset - this.#block.offset;
    return JSON.parse(this.#block.bytes.toString('utf8', start, start + length)) as DoneLine;
  }

  append(record: JobResult, value: Payload): void {
    this.#queue(outcomeLine(record, value));
  }

  /** Writes the buffered lines to the file, so that they survive a crash of this process. */
  flush(): void {
    this.#queueNumbers();
    const text = this.#unwritten;
    this.#unwritten = '';
    if (text === '' || this.#state === 'broken' || this.#state === 'closed') return;
    try {
      fs.writeFileSync(this.#descriptor, text);
      this.#state = 'dirty';
    } catch (error) {
      this.#break(error);
    }
  }

  close(): void {
    if (this.#state === 'closed') return;
    this.flush();
    try {
      fs.fdatasyncSync(this.#descriptor);
    } catch (error) {
      this.#break(error);
    }
    this.#state = 'closed';
    this.#timer.stop();
    this.#unhook();
    fs.closeSync(this.#descriptor);
    this.#lock.release();
  }

  #queueNumbers(): void {
    if (this.#numbered.length === 0) return;
    this.#unwritten += numbersLine(this.#index.last - this.#numbered.length + 1, this.#numbered);
    this.#numbered = [];
  }

  #queue(line: string): void {
    this.#queueNumbers();
    this.#unwritten += line;
    if (this.#unwritten.length >= FLUSH_FROM) this.flush();
  }

  #sync(): void {
    this.flush();
    this.#lock.renew();
    if (this.#state !== 'dirty') return void this.#timer.start(SYNC_EVERY);
    this.#state = 'synced';
    fs.fdatasync(this.#descriptor, (error) => {
      if (this.#state === 'closed') return;
      if (error) this.#break(error);
      this.#timer.start(SYNC_EVERY);
    });
  }

  /** Stops all further writes, since they would follow a partly written line. */
  #break(error: unknown): void {
    if (this.#state === 'broken') return;
    this.#state = 'broken';
    this.#onError(failure('write', this.#path, error));
  }
}
