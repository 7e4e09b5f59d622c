// Runs in the worker, with `concurrency` above 1: starts every job as it arrives. The boss keeps to the limit.
import { now } from '../util/clock.js';
import { copyOf } from '../wire/codec.js';
import type { AttemptResult, Lease } from '../wire/messages.js';
import { Attempt } from './attempt.js';
import { BaseRunner } from './base-runner.js';
import { hasUnwrittenOutput, whenOutputIsWritten } from './output.js';

export class ConcurrentRunner extends BaseRunner {
  /** By `seq`, with how many processes the worker had spawned at its start. */
  readonly #running = new Map<number, { attempt: Attempt; spawnsBefore: number }>();

  get busy(): boolean {
    return this.#running.size > 0;
  }

  accept({ seq: first, jobs }: Lease): void {
    jobs.forEach((job, i) => {
      const seq = first + i;
      if (this.isQuiet) return this.sendTimed({ type: 'dropped', seq });
      // Written before the handler is called. If the worker dies, the boss requeues the jobs that lack this message.
      this.sendTimed({ type: 'running', seq, at: 0, elapsed: 0 });
      const attempt = new Attempt(this, seq, job.id, now());
      this.#running.set(seq, { attempt, spawnsBefore: this.spawns?.count ?? 0 });
      this.start(attempt, job);
    });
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
    return Array.from(this.#running.values(), ({ attempt }) => attempt);
  }

  protected find(seq: number): Attempt | undefined {
    return this.#running.get(seq)?.attempt;
  }

  protected onEnd(attempt: Attempt, result: AttemptResult): void {
    const { seq } = attempt;
    // It may have spawned a process that still runs. With no result, it ends like a job that ignores its signal.
    if (attempt.aborted && this.spawns?.mayRunSince(this.#running.get(seq)?.spawnsBefore ?? 0)) return;
    if (attempt.blockedTime > 0 || attempt.stream) this.sendTimed({ type: 'running', ...attempt.clock });
    if (!hasUnwrittenOutput()) return this.#sendResult(result);
    // A blocking flush would stop the other jobs.
    const copy = { ...result, payload: copyOf(result.payload) };
    this.sendTimed({ type: 'waiting', seq });
    whenOutputIsWritten(() => this.#sendResult(copy));
  }

  protected onUnsettled({ seq }: Attempt): void {
    this.send({ type: 'unsettled', seq });
  }

  #sendResult(result: AttemptResult): void {
    this.#running.delete(result.seq);
    this.sendTimed(result);
  }
}
