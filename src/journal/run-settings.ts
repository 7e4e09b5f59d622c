// The settings under which a journal's jobs were done, for the warnings that a run does not fit it.
import type { InputForm, RunLine, SaltedHash } from './format.js';

export class RunSettings {
  /** That of the last run that got a job done, if it has recorded one. */
  workerData: SaltedHash | undefined;
  /** How the runs that got a job done have made jobs of their input, where they have recorded that. */
  inputForms = new Set<InputForm | undefined>();
  /** The start of the run, until it has got a job done. */
  #started: (RunLine & { status: 'started' }) | undefined;

  onRunLine(line: RunLine): void {
    if (line.status === 'started') this.#started = line;
    if (line.status !== 'compacted' || !Array.isArray(line.inputForms)) return;
    this.workerData = line.workerData;
    this.inputForms = new Set(line.inputForms.map((form) => form ?? undefined));
    this.#started = undefined;
  }

  onDone(): void {
    if (!this.#started) return;
    this.workerData = this.#started.workerData;
    this.inputForms.add(this.#started.input);
    this.#started = undefined;
  }
}
