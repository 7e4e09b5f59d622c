// What a reader has to say besides its records.
import { warn } from '../util/warning.js';

export interface ReadReporter {
  /** Something that may be a misreading, with the option that settles it. The same text may come more than once. */
  warn: (message: string) => void;
  /** One line on what was detected in a file. It comes before the file's first record. */
  detected?(message: string): void;
}

/** For `readJobs()`. */
export const PROCESS_WARNINGS: ReadReporter = { warn };
