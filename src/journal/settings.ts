// What a pool, or `bosswork run`, tells its journal.
import type { JobResult } from '../core/result.js';
import type { Payload } from '../codec/codec.js';
import type { InputForm, JournalOwner } from './format.js';
import type { OpenJournalFile } from './journal-file.js';
import type { RunSource } from './live-status.js';
import type { ResumeSettings, RunReason } from './resume-policy.js';

/** Which jobs' data a journal keeps. `auto` is that of failed jobs, and of done jobs up to 4 KiB. */
export type JournalData = 'auto' | 'all' | 'none';

export const JOURNAL_DATA = ['auto', 'all', 'none'] as const;
export const MAX_AUTO_DATA = 4096;

export interface JournalSettings extends RunSource, ResumeSettings {
  owner: JournalOwner;
  data: JournalData;
  /** That of a module on this machine. */
  workerData?: Payload;
  /** Whether another module or command may resume it. */
  acceptChange?: boolean;
  /** The pool's. */
  revision?: string;
  input?: InputForm;
  /** The columns of the input in their order, if its jobs are rows. Asked for at the first outcome. */
  columns?(): string[] | undefined;
  /** What to keep of a failed command's output. */
  outputOf?(record: JobResult): unknown;
  /** Gets the warnings that the journal does not fit the run. */
  warn(message: string): void;
  /** A job is not resumed. */
  onRun?(id: number, reason: RunReason): void;
  /** Records have been grouped anew, so the run has this many more jobs than its input has items. */
  onRecount?(change: number): void;
  /** Called once, if data is not kept because others can read the file. */
  onShared?(message: string): void;
  /** In place of opening and locking the file for writing. */
  openFile?(path: string): OpenJournalFile;
  /** Called once the file is locked, with its real path. The function that it returns is called before the unlock. */
  onOpen?(path: string): () => void;
}
