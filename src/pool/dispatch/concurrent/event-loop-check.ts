// Runs in the boss: pings a worker that runs several jobs while one of them is being aborted. That tells a handler which
// ignores its signal, and can be waited for, from a blocked event loop, which stops every job.
import { type Suspension, SuspensionAllowance } from '../../../process/suspension.js';
import type { WorkerHandle } from '../../../process/worker-handle.js';
import { now } from '../../../util/clock.js';

/** Milliseconds between a reply and the next ping. */
const PING_INTERVAL = 500;
/** The least milliseconds for a reply. Right after a timeout, a blocked loop is likely. Otherwise it may be another job's work. */
const REPLY_TIME = { afterTimeout: 1000, otherwise: 5000 };

export class EventLoopCheck {
  /** When the next ping is due or, while `awaitsPong`, its reply. */
  deadline = Infinity;
  readonly #worker: WorkerHandle;
  readonly #killTimeout: number;
  readonly #pauses = new SuspensionAllowance();
  #unanswered = 0;
  #sentAt = 0;

  constructor(worker: WorkerHandle, killTimeout: number) {
    this.#worker = worker;
    this.#killTimeout = killTimeout;
  }

  get awaitsPong(): boolean {
    return this.#unanswered > 0;
  }

  /** A new abort has been sent. */
  start(reason: 'timeout' | 'abort', killTimeout: number): void {
    const replyTime = Math.max(killTimeout, reason === 'timeout' ? REPLY_TIME.afterTimeout : REPLY_TIME.otherwise);
    if (!this.awaitsPong || this.deadline === Infinity) this.#ping(replyTime);
    else this.deadline = Math.min(this.deadline, now() + replyTime);
  }

  stop(): void {
    this.deadline = Infinity;
  }

  onPong(): void {
    if (--this.#unanswered === 0 && this.deadline < Infinity) this.deadline = now() + PING_INTERVAL;
  }

  onSuspension(pause: Suspension): void {
    const delay = this.awaitsPong ? this.#pauses.grant(pause, this.#sentAt) : 0;
    this.#sentAt += delay;
    this.deadline += delay;
  }

  /** Whether a ping was not answered by `time`. Otherwise it sends the next one, if that is due. */
  isBlocked(time: number): boolean {
    if (this.deadline > time) return false;
    if (this.awaitsPong) return true;
    this.#ping(REPLY_TIME.otherwise);
    return false;
  }

  #ping(replyTime: number): void {
    this.#unanswered++;
    this.#sentAt = now();
    this.#pauses.reset();
    this.deadline = now() + Math.max(replyTime, this.#killTimeout);
    this.#worker.transport.send({ type: 'ping' });
  }
}
