// `--line-buffer`: prints whole lines while commands run. Lines are read back from each attempt's spool, so a slow
// reader or a line that is larger than memory costs only disk space.
import type { JobResult } from '../core/result.js';
import type { AttemptWatcher } from '../commands/run/spools.js';
import type { Spool } from '../commands/run/spool.js';
import { Deque } from '../util/deque.js';
import type { CommandPrinter } from './command-printer.js';
import type { CommandResult } from './writer.js';

const NEWLINE = 10;

/** How far one stream of an attempt has been printed. */
class SpoolReader {
  readonly spool: Spool;
  #printed = 0;
  #written = 0;
  #lastLineEnd = 0;

  constructor(spool: Spool, onLine: () => void) {
    this.spool = spool;
    spool.onWrite = (chunk) => {
      const length = chunk.lastIndexOf(NEWLINE) + 1;
      if (length > 0) this.#lastLineEnd = this.#written + length;
      this.#written += chunk.length;
      if (length > 0) onLine();
    };
  }

  /** The whole lines that have not been taken yet. With `toEnd`, also a last line that has no line break. */
  take(toEnd: boolean): Iterable<Buffer> {
    const start = this.#printed;
    this.#printed = Math.max(start, toEnd ? this.#written : this.#lastLineEnd);
    return this.spool.read(start, this.#printed);
  }
}

interface StartedJob {
  data: unknown;
  /** The stdout and stderr of the latest attempt, after those of earlier ones that are not yet printed in full. */
  attempts: SpoolReader[][];
  /** `held`: it waits for earlier jobs. `queued`: it has lines that wait for the printer. */
  state: 'held' | 'live' | 'queued';
}

export class LineBuffer implements AttemptWatcher {
  heldAttempts = 0;
  readonly #printer: CommandPrinter;
  readonly #jobs = new Map<number, StartedJob>();
  /** With `--ordered`, the ids of the jobs that are still to be printed. A journal's ids are in no order. */
  readonly #order: Deque<number> | undefined;
  /** Ends when all that has been queued is printed. Printing one thing at a time keeps lines whole. */
  #printing = Promise.resolve();
  #halted = false;

  constructor(printer: CommandPrinter, ordered: boolean) {
    this.#printer = printer;
    this.#order = ordered ? new Deque() : undefined;
  }

  /** A job has been read from the input. */
  onRead(id: number): void {
    this.#order?.push(id);
  }

  onAttempt(id: number, data: unknown, spools: Spool[]): void {
    const isHeld = this.#order !== undefined && (this.#halted || this.#order.first !== id);
    const job = this.#jobs.get(id) ?? { data, attempts: [], state: isHeld ? 'held' : 'live' };
    this.#jobs.set(id, job);
    if (job.attempts.push(spools.map((spool) => new SpoolReader(spool, () => this.#queueLines(job)))) === 1) return;
    this.heldAttempts++;
    this.#queueLines(job);
  }

  /** The running jobs are being aborted, so those that are held stay so. */
  onHalt(): void {
    this.#halted = true;
  }

  /**
   * Prints the rest of a job's output, or all of `result` if the job comes from the journal. A job that `--halt` has
   * aborted prints only whole lines, and none if it was held.
   */
  async finish({ id, data }: JobResult, result?: CommandResult, aborted = false): Promise<void> {
    const job = this.#jobs.get(id);
    this.#jobs.delete(id);
    if (!job) {
      if (result) await this.#queue(() => this.#printer.print(data, result.stdout.bytes(), result.stderr.bytes()));
    } else if (aborted && job.state === 'held') {
      while (job.attempts.length > 1) this.#dropAttempt(job);
    } else {
      await this.#queue(() => this.#print(job, !aborted));
    }
    if (this.#order) this.#advance(this.#order, id);
  }

  /** Waits for the printer. `finish` reports its errors. */
  async close(): Promise<void> {
    await this.#printing.catch(() => undefined);
  }

  #advance(order: Deque<number>, finished: number): void {
    // A run that is interrupted gives no record for the jobs that it skips.
    order.shiftWhile((id) => id !== finished);
    order.shift();
    const next = order.first === undefined || this.#halted ? undefined : this.#jobs.get(order.first);
    if (!next) return;
    next.state = 'live';
    this.#queueLines(next);
  }

  #queue(print: () => Promise<void>): Promise<void> {
    return (this.#printing = this.#printing.then(print));
  }

  #queueLines(job: StartedJob): void {
    if (job.state !== 'live') return;
    job.state = 'queued';
    // An error stays in the queue, where the next `finish` meets it.
    this.#queue(() => ((job.state = 'live'), this.#print(job, false))).catch(() => undefined);
  }

  async #print(job: StartedJob, toEnd: boolean): Promise<void> {
    for (;;) {
      const [stdout, stderr] = job.attempts[0];
      const wasRetried = job.attempts.length > 1;
      await this.#printer.print(job.data, stdout.take(toEnd || wasRetried), stderr.take(toEnd || wasRetried));
      if (!wasRetried) return;
      this.#dropAttempt(job);
    }
  }

  #dropAttempt(job: StartedJob): void {
    for (const { spool } of job.attempts.shift() ?? []) spool.discard();
    this.heldAttempts--;
  }
}
