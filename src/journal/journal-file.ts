// A journal's file while a run holds it: open, locked, and appended to until a write fails.
import * as fs from 'node:fs';
import { system } from '../os/system.js';
import { JournalError } from './format.js';
import { Lock } from './lock.js';
import { checkIsJournal } from './scan.js';
import { whyUnwritable } from './unwritable.js';

export function failure(doing: 'open' | 'write', path: string, cause: unknown): JournalError {
  if (cause instanceof JournalError) return cause;
  const kept = doing === 'write' ? ' This journal keeps what was saved.' : '';
  return new JournalError(`Cannot ${doing} the journal ${path}: ${whyUnwritable(cause)}.${kept}`, { cause });
}

export class JournalFile {
  /** As the user has spelled it, for messages. */
  readonly path: string;
  readonly realPath: string;
  readonly descriptor: number;
  readonly #lock: Lock;
  readonly #onError: (error: Error) => void;
  #state: 'synced' | 'dirty' | 'broken' | 'closed' = 'synced';

  /** Throws if the file is no journal or is in use. A failed write goes to `onError`, once. */
  constructor(path: string, onError: (error: Error) => void) {
    this.path = path;
    this.#onError = onError;
    if (fs.statSync(path, { throwIfNoEntry: false })?.isFile() === false) throw new Error('it is not a regular file');
    this.descriptor = system.openPrivate(path, 'a+');
    try {
      checkIsJournal(this.descriptor, path);
      this.realPath = fs.realpathSync(path);
      this.#lock = new Lock(this.realPath);
    } catch (error) {
      fs.closeSync(this.descriptor);
      throw error;
    }
  }

  get isClosed(): boolean {
    return this.#state === 'closed';
  }

  /** Cuts off what follows the first `validLength` bytes, and appends the run's first lines. Throws if it cannot. */
  begin(validLength: number, text: string): void {
    if (validLength < fs.fstatSync(this.descriptor).size) system.truncate(this.descriptor, this.realPath, validLength);
    fs.writeFileSync(this.descriptor, text);
  }

  append(text: string): void {
    if (this.#state === 'broken' || this.#state === 'closed') return;
    try {
      fs.writeFileSync(this.descriptor, text);
      this.#state = 'dirty';
    } catch (error) {
      this.#break(error);
    }
  }

  /** Keeps the lock, and puts the run's live status in it. */
  publish(status: string): void {
    this.#lock.renew(status);
  }

  /** Brings what was appended to the disk, in the background. `done` is not called once the file is closed. */
  sync(done: () => void): void {
    if (this.#state !== 'dirty') return done();
    this.#state = 'synced';
    fs.fdatasync(this.descriptor, (error) => {
      if (this.#state === 'closed') return;
      if (error) this.#break(error);
      done();
    });
  }

  close(beforeUnlock?: () => void): void {
    try {
      fs.fdatasyncSync(this.descriptor);
    } catch (error) {
      this.#break(error);
    }
    this.#state = 'closed';
    fs.closeSync(this.descriptor);
    beforeUnlock?.();
    this.#lock.release();
  }

  /** Stops all further writes, since they would follow a partly written line. */
  #break(error: unknown): void {
    if (this.#state === 'broken') return;
    this.#state = 'broken';
    this.#onError(failure('write', this.path, error));
  }
}
