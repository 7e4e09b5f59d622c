// Warns when a journal does not seem to fit the run that resumes it.
import { optionOrFlag } from '../core/option-names.js';
import { formatCount, plural } from '../util/text.js';
import { canonicalOf } from '../codec/canonical.js';
import type { Payload } from '../codec/codec.js';
import { hashOf, type SaltedHash } from './format.js';
import type { SavedJobs } from './saved-jobs.js';
import type { JournalSettings } from './settings.js';

/** If none of this many jobs is in the journal, that is worth a warning. */
const FIRST_JOBS = 1000;

export function saltedHashOf(value: Payload, salt: string = crypto.randomUUID()): SaltedHash {
  return { salt, hash: hashOf(salt, canonicalOf(value)) };
}

export class MismatchWarnings {
  readonly #path: string;
  readonly #saved: SavedJobs;
  readonly #warn: (message: string) => void;
  /** The jobs so far, until one of them is in the journal or the warning is given. */
  #unmatched: number | undefined;
  #mayWarnOfRepeats: boolean;
  /** Whether an earlier run has made jobs of its records in another way than this one. */
  readonly #hasOtherForm: boolean;

  /** Without `expectsMatch`, it is no surprise if all jobs are new. */
  constructor(path: string, saved: SavedJobs, expectsMatch: boolean, settings: JournalSettings) {
    this.#path = path;
    this.#saved = saved;
    this.#warn = (message) => settings.warn(message);
    this.#mayWarnOfRepeats = expectsMatch;
    this.#hasOtherForm = [...saved.runSettings.inputForms].some((form) => form !== settings.input);
    this.#unmatched = expectsMatch && saved.unclaimedDone > 0 ? 0 : undefined;
  }

  /** Whether more jobs must be read to tell if any of them is in the journal. */
  get needsMoreJobs(): boolean {
    return this.#unmatched !== undefined;
  }

  checkWorkerData(workerData: Payload): void {
    const before = this.#saved.runSettings.workerData;
    if (!before || saltedHashOf(workerData, before.salt).hash === before.hash) return;
    this.#warn(
      `The worker data (--worker-data${optionOrFlag(', or `workerData`', '')}) has changed since the results in the journal ${this.#path} were saved. ` +
        `Done jobs keep their old results. To run them again, give a new --revision${optionOrFlag(' or `revision`', '')}.`,
    );
  }

  onSavedJob(): void {
    this.#unmatched = undefined;
  }

  onNewJob(isGroup: boolean): void {
    const atRisk = this.#hasOtherForm ? this.#saved.unclaimedDone : isGroup ? this.#saved.unclaimedGroups : 0;
    if (atRisk > 0 && this.#mayWarnOfRepeats) this.#warnOfRepeats(atRisk);
    if (this.#unmatched !== undefined && ++this.#unmatched === FIRST_JOBS) this.#warnOfNoMatch(false);
  }

  onEndOfInput(): void {
    if (this.#unmatched) this.#warnOfNoMatch(true);
  }

  #warnOfNoMatch(isAll: boolean): void {
    const jobs = isAll ? 'the input' : `the first ${formatCount(FIRST_JOBS)} jobs of the input`;
    this.#unmatched = undefined;
    this.#warn(
      `None of the saved jobs in the journal ${this.#path} matches ${jobs}, so work that is done may run again. ` +
        'The usual causes are a column or key that was added, removed, renamed or moved, paths that are spelled ' +
        'otherwise, another handler or identity, and adding or dropping --chunk or -n.',
    );
  }

  #warnOfRepeats(jobs: number): void {
    this.#mayWarnOfRepeats = false;
    this.#warn(
      `The input is not grouped as it was for ${plural(jobs, 'done job')} in the journal ${this.#path}, ` +
        'so some of their records may run again. Records are matched one by one only between groups of --chunk, -n and ' +
        'readJobs() in map(), and not if position has a meaning or an earlier version has saved the group.',
    );
  }
}
