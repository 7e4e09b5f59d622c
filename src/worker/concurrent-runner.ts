// Runs in the worker, with `concurrency` above 1: starts jobs in order, up to that many at once.
import { now, Timer } from '../util/clock.js';
import { copyOf } from '../codec/codec.js';
import type { AttemptResult, Lease } from '../wire/messages.js';
import { Attempt } from './attempt.js';
import { BaseRunner, decodeAhead } from './base-runner.js';
import { hasUnwrittenOutput, whenOutputIsWritten } from './output.js';

export class ConcurrentRunner extends BaseRunner {
  /** By `seq`. */
  readonly #running = new Map<number, Attempt>();
  /** Those with jobs that have not started. Only prefetched jobs wait here for long. */
  #leases: Lease[] = [];
  /** How many jobs of the first lease have been started. */
  #started = 0;
  /** Refuses prefetched jobs, which would overtake dropped ones, until an exempt lease has come. */
  #refusing = false;
  #advancing = false;
  readonly #expiry = new Timer(() => this.#advance());

  get busy(): boolean {
    return this.#running.size > 0;
  }

  accept(lease: Lease): void {
    decodeAhead(lease);
    this.#leases.push(lease);
    if (lease.exempt) this.#refusing = false;
    this.#advance();
  }

  /** Only the worker knows how long a blocked boss has held up all of its jobs, so it checks each timeout. */
  abort(seq: number, reason: Error, timeout = 0): void {
    this.#dropUnstarted();
    const attempt = this.find(seq);
    if (!attempt) return;
    const { clock } = attempt;
    const accepted = timeout === 0 || clock.elapsed >= timeout;
    this.sendTimed({ type: 'abortReply', accepted, ...clock });
    if (accepted) attempt.abort(reason);
  }

  protected attempts(): Attempt[] {
    return [...this.#running.values()];
  }

  protected find(seq: number): Attempt | undefined {
    return this.#running.get(seq);
  }

  protected onEnd(attempt: Attempt, result: AttemptResult): void {
    // It may have spawned a process that still runs. With no result, it ends like a job that ignores its signal.
    if (attempt.aborted && this.spawns?.mayRunSince(attempt.spawnsBefore)) return;
    // The boss may have sent a timeout, and must then know how much of the duration does not count.
    if (result.duration > this.shortestTimeout && (attempt.blockedTime > 0 || attempt.stream)) {
      this.sendTimed({ type: 'running', ...attempt.clock });
    }
    if (hasUnwrittenOutput()) return this.#sendAfterOutput({ ...result, payload: copyOf(result.payload) });
    this.#sendResult(result);
    if (!this.#advancing) this.#advance();
  }

  protected onUnsettled({ seq }: Attempt): void {
    this.#dropUnstarted();
    this.send({ type: 'unsettled', seq });
  }

  #advance(): void {
    this.#advancing = true;
    while (this.#mayStart()) {
      const lease = this.#leases[0];
      const job = lease.jobs[this.#started];
      const seq = lease.seq + this.#started;
      if (++this.#started === lease.jobs.length) {
        this.#leases.shift();
        this.#started = 0;
      }
      // Written before the handler is called. If the worker dies, the boss requeues the jobs that lack this message.
      this.sendTimed({ type: 'started', seq });
      const attempt = new Attempt(this, seq, job.id, now());
      attempt.spawnsBefore = this.spawns?.count ?? 0;
      this.#running.set(seq, attempt);
      this.start(attempt, job);
    }
    this.#advancing = false;
  }

  /** Whether there is a job that may start now. It drops those that never may. */
  #mayStart(): boolean {
    if (this.#leases.length === 0) return false;
    const { exempt, deadline } = this.#leases[0];
    const hasRoom = this.#running.size < (this.settings.concurrency ?? 1);
    if (!hasRoom && this.#expiry.running) return false;
    if (this.isQuiet || (!exempt && (this.#refusing || now() >= deadline))) this.#dropUnstarted();
    else if (hasRoom) return true;
    else this.#expiry.start(deadline - now());
    return false;
  }

  #dropUnstarted(): void {
    const last = this.#leases.at(-1);
    if (!last) return;
    const seq = this.#leases[0].seq + this.#started;
    this.#leases = [];
    this.#started = 0;
    this.#refusing = true;
    this.sendTimed({ type: 'dropped', seq, count: last.seq + last.jobs.length - seq });
  }

  /** A blocking flush would stop the other jobs. */
  #sendAfterOutput(result: AttemptResult): void {
    this.sendTimed({ type: 'waiting', seq: result.seq });
    // The callback may run in another job's async context, or as the process exits. No job must start there.
    const sent = new Promise<void>((resolve) => whenOutputIsWritten(() => resolve(this.#sendResult(result))));
    void sent.then(() => this.#advance());
  }

  #sendResult(result: AttemptResult): void {
    this.#running.delete(result.seq);
    this.sendTimed(result);
  }
}
