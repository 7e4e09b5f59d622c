// Runs in the worker: works through leases, one job at a time.
import { now } from '../util/clock.js';
import type { AttemptResult, Lease } from '../wire/messages.js';
import { Attempt } from './attempt.js';
import { BaseRunner, decodeAhead } from './base-runner.js';
import { restoreWorkingDirectory, workingDirectory } from './working-directory.js';

export class SerialRunner extends BaseRunner {
  readonly #leases: Lease[] = [];
  /** How many jobs of the first lease have been started. */
  #started = 0;
  /** Refuses leases until an exempt one shows that the boss has caught up. */
  #refusing = false;
  #advancing = false;
  #current: Attempt | undefined;
  /** Where the current attempt began. Unset with `workers: 0`, where the working directory is the script's own. */
  #folder: string | undefined;

  get busy(): boolean {
    return this.#current !== undefined;
  }

  accept(lease: Lease): void {
    if (lease.exempt) this.#refusing = false;
    decodeAhead(lease);
    this.#leases.push(lease);
    this.#advance();
  }

  abort(seq: number, reason: Error): void {
    const attempt = this.find(seq);
    if (!attempt) return;
    this.#refusing = true;
    attempt.abort(reason);
  }

  protected attempts(): Attempt[] {
    return this.#current ? [this.#current] : [];
  }

  protected find(seq: number): Attempt | undefined {
    return this.#current?.seq === seq ? this.#current : undefined;
  }

  protected onEnd(attempt: Attempt, result: AttemptResult): void {
    if (result.type === 'failed' && (this.settings.haltOnError || attempt.backsOff)) this.#refusing = true;
    if ((result.type === 'failed' || attempt.aborted) && !restoreWorkingDirectory(this.#folder)) this.quiet('retire');
    if (this.spawns?.hasSpawned) this.spawns.jobEnded();
    this.flushOutput();
    this.#current = undefined;
    this.send(result);
    if (!this.#advancing) this.#advance();
  }

  protected onUnsettled(attempt: Attempt): void {
    this.#refusing = true;
    this.send({ type: 'unsettled', seq: attempt.seq });
    this.finish(attempt, false, new Error('The promise of the job can never settle.'));
  }

  #advance(): void {
    this.#advancing = true;
    while (!this.#current && this.#leases.length > 0) {
      const lease = this.#leases[0];
      const index = this.#started++;
      // The last result was written before this clock read. The boss relies on that order to revoke jobs safely.
      const startTime = now();
      const allowed = !this.#refusing && !this.isQuiet && (startTime < lease.deadline || (lease.exempt && index === 0));
      if (!allowed || this.#started === lease.jobs.length) {
        this.#leases.shift();
        this.#started = 0;
      }
      const job = lease.jobs[index];
      if (this.spawns) this.#folder = workingDirectory();
      if (allowed) this.start((this.#current = new Attempt(this, lease.seq + index, job.id, startTime)), job);
      else this.#drop(lease);
    }
    this.#advancing = false;
  }

  #drop({ seq }: Lease): void {
    // The leases behind it go too, or their jobs would overtake these.
    this.#refusing = true;
    this.send({ type: 'dropped', seq });
  }
}
