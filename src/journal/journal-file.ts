// A journal's file while a run holds it: open, locked, and appended to until a write fails, or until something else
// changes the file or takes the lock.
import * as fs from 'node:fs';
import { system } from '../os/system.js';
import { now } from '../util/clock.js';
import { type Change, ChangeDetector } from './change-detector.js';
import { JournalError } from './format.js';
import { Lock } from './lock.js';
import { checkIsJournal } from './scan.js';
import { whyUnwritable } from './unwritable.js';

/** Writes within this many milliseconds share one check, which costs as much as several tiny jobs. */
const CHECK_INTERVAL = 5;

const CHANGES: Record<Change, string> = {
  removed: 'was removed or moved',
  replaced: 'was replaced by another file',
  truncated: 'was cut short',
  rewritten: 'was changed by another process',
  unlocked: 'lost its lock to another process',
};

export function failure(doing: 'open' | 'write', path: string, cause: unknown): JournalError {
  if (cause instanceof JournalError) return cause;
  const kept = doing === 'write' ? ' This journal keeps what was saved.' : '';
  return new JournalError(`Cannot ${doing} the journal ${path}: ${whyUnwritable(cause)}.${kept}`, { cause });
}

/** What a journal needs of its file. */
export type OpenJournalFile = Pick<JournalFile, keyof JournalFile>;

export class JournalFile {
  /** As the user has spelled it, for messages. */
  readonly path: string;
  readonly realPath: string;
  readonly descriptor: number;
  readonly #lock: Lock;
  readonly #changes: ChangeDetector;
  #checkedAt = -Infinity;
  readonly #onError: (error: Error) => void;
  #state: 'synced' | 'dirty' | 'broken' | 'closed' = 'synced';

  /** Throws if the file is no journal or is in use. A failed write or a change from outside goes to `onError`, once. */
  constructor(path: string, onError: (error: Error) => void) {
    this.path = path;
    this.#onError = onError;
    if (fs.statSync(path, { throwIfNoEntry: false })?.isFile() === false) throw new Error('it is not a regular file');
    this.descriptor = system.openPrivate(path, 'a+');
    let lock: Lock | undefined;
    try {
      checkIsJournal(this.descriptor, path);
      // Node's permission model may forbid this call, which must show before a job has run.
      if ('permission' in process) fs.fdatasyncSync(this.descriptor);
      this.realPath = fs.realpathSync(path);
      this.#lock = lock = new Lock(this.realPath);
      this.#changes = new ChangeDetector(this.descriptor, { path, realPath: this.realPath, claim: lock.claim });
    } catch (error) {
      lock?.release();
      fs.closeSync(this.descriptor);
      throw error;
    }
  }

  get isClosed(): boolean {
    return this.#state === 'closed';
  }

  /** Cuts off what follows the first `validLength` bytes, and appends the run's first lines. Throws if it cannot. */
  begin(validLength: number, text: string): void {
    try {
      this.#throwIfChanged();
      if (validLength < fs.fstatSync(this.descriptor).size)
        system.truncate(this.descriptor, this.realPath, validLength);
      this.#changes.onTruncate(validLength);
      this.#write(text);
    } catch (error) {
      // The caller has the error, so `close()` must not report another.
      this.#state = 'broken';
      throw error;
    }
  }

  append(text: string): void {
    if (this.#state === 'broken' || this.#state === 'closed') return;
    try {
      if (now() - this.#checkedAt >= CHECK_INTERVAL) this.#throwIfChanged();
      this.#write(text);
      this.#state = 'dirty';
    } catch (error) {
      this.#break(error);
    }
  }

  /** Whether the file is still locked, and as this run has left it. If not, `onError` has been told. */
  check(): boolean {
    if (this.#state === 'broken' || this.#state === 'closed') return false;
    try {
      this.#throwIfChanged();
      return true;
    } catch (error) {
      this.#break(error);
      return false;
    }
  }

  /** Keeps the lock, and puts the run's live status in it. */
  publish(status: string): void {
    this.check();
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

  /** Resolves once what was appended is on the disk. Throws if it is not. */
  async synced(): Promise<void> {
    const error = await new Promise((resolve) => fs.fdatasync(this.descriptor, resolve));
    if (error && !this.isClosed) this.#break(error);
    if (!this.check())
      throw new JournalError(`The journal ${this.path} cannot be written, so the job's files were left as they are.`);
  }

  close(beforeUnlock?: () => void): void {
    try {
      fs.fdatasyncSync(this.descriptor);
    } catch (error) {
      this.#break(error);
    }
    this.check();
    this.#state = 'closed';
    fs.closeSync(this.descriptor);
    beforeUnlock?.();
    this.#lock.release();
  }

  #write(text: string): void {
    fs.writeFileSync(this.descriptor, text);
    this.#changes.onAppend(text);
  }

  #throwIfChanged(): void {
    this.#checkedAt = now();
    const change = this.#changes.find();
    if (!change) return;
    throw new JournalError(
      `The journal ${this.path} ${CHANGES[change]} during the run, so no more results are saved. Run again to do the jobs that it lacks, and leave it and its .lock folder alone meanwhile.`,
    );
  }

  /** Stops all further writes, since they would follow a partly written line, or be lost, or mix with another run's. */
  #break(error: unknown): void {
    if (this.#state === 'broken') return;
    this.#state = 'broken';
    this.#onError(failure('write', this.path, error));
  }
}
