// Runs in the worker, with `concurrency` above 1: starts each job as it comes. The boss sends no more than that many.
import { now } from '../util/clock.js';
import { copyOf } from '../codec/codec.js';
import type { AttemptResult, Lease } from '../wire/messages.js';
import { Attempt } from './attempt.js';
import { BaseRunner, decodeAhead } from './base-runner.js';
import { hasUnwrittenOutput, whenOutputIsWritten } from './output.js';

export class ConcurrentRunner extends BaseRunner {
  /** By `seq`. */
  readonly #running = new Map<number, Attempt>();

  get busy(): boolean {
    return this.#running.size > 0;
  }

  accept(lease: Lease): void {
    decodeAhead(lease);
    const { jobs } = lease;
    for (let i = 0; i < jobs.length; i++) {
      const seq = lease.seq + i;
      if (this.isQuiet) return this.sendTimed({ type: 'dropped', seq, count: jobs.length - i });
      // Written before the handler is called. If the worker dies, the boss requeues the jobs that lack this message.
      this.sendTimed({ type: 'started', seq });
      const attempt = new Attempt(this, seq, jobs[i].id, now());
      attempt.spawnsBefore = this.spawns?.count ?? 0;
      this.#running.set(seq, attempt);
      this.start(attempt, jobs[i]);
    }
  }

  /** Only the worker knows how long a blocked boss has held up all of its jobs, so it checks each timeout. */
  abort(seq: number, reason: Error, timeout = 0): void {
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
  }

  protected onUnsettled({ seq }: Attempt): void {
    this.send({ type: 'unsettled', seq });
  }

  /** A blocking flush would stop the other jobs. */
  #sendAfterOutput(result: AttemptResult): void {
    this.sendTimed({ type: 'waiting', seq: result.seq });
    whenOutputIsWritten(() => this.#sendResult(result));
  }

  #sendResult(result: AttemptResult): void {
    this.#running.delete(result.seq);
    this.sendTimed(result);
  }
}
