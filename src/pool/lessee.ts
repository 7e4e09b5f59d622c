// Runs in the boss: one worker as the holder of leases. It reads the worker's answers, times its job, and ends a job
// that must not go on.
import { now } from '../clock.js';
import type { Exit } from '../errors.js';
import { answerCall } from '../process/callbacks.js';
import { type Pause, PauseAllowance } from '../process/pauses.js';
import type { Duty, Worker } from '../process/worker.js';
import type { JobError, Outcome, Placement } from '../result.js';
import { decode, decodeError, decodeTogether, encodeError, type Payload, sizeOf } from '../wire/codec.js';
import { type Answer, type FromWorker, LARGE_DATA, type Results, type Stamp } from '../wire/messages.js';
import { exitError, timeoutError, unsettledError } from './blame.js';
import type { PoolJob } from './job.js';
import { Leases } from './leases.js';
import type { DispatchSettings } from './options.js';
import { progressMark, progressTimeSince, recordProgressCall } from './progress-time.js';

/** Milliseconds for which a worker may start the jobs of a lease. */
export const LEASE_TERM = 20;
/** Large data is assumed to reach its handler at this many bytes per millisecond at least. */
const SLOWEST_TRANSFER = 10_000;

export interface Lessor {
  readonly settings: DispatchSettings;
  /** A try has ended. */
  tried(job: PoolJob, outcome: Outcome, value?: Payload): void;
  /** These jobs never started. */
  returned(jobs: PoolJob[]): void;
  /** So many jobs have run for this many milliseconds each, on average. */
  observe(duration: number, jobs: number): void;
  /** Whether a job waits for this slot, as it may under a rate limit although the worker is free. */
  hasJobFor(slot: number): boolean;
  proven(): void;
  lost(worker: Worker): void;
  changed(): void;
}

/** The ending of the head: its signal has fired, `teardown` is asked for at `teardownAt`, and the kill comes at `killAt`. */
interface Ending {
  reason: 'timeout' | 'abort';
  error: JobError;
  /** When the signal fired, moved by pauses like the other two. */
  since: number;
  teardownAt: number;
  killAt: number;
}

export class Lessee implements Duty {
  readonly worker: Worker;
  readonly leases = new Leases();
  jobsDone = 0;
  /** Whether a replacement has been started for it. */
  succeeded = false;
  readonly #lessor: Lessor;
  /** When the head started, or the worker fell idle. */
  #since = now();
  /** When the head's timeout began to count. */
  #clock = 0;
  /** How long the head has been suspended, which the worker cannot know. */
  #suspended = 0;
  readonly #pauses = new PauseAllowance();
  /** Whether the head's handler has ended, and only its output is still on the way. */
  #flushing = false;
  /** The progress mark at the head's start, and at its first report, with the time that it had used by then. */
  #startMark = 0;
  #firstReport: { mark: number; elapsed: number } | undefined;
  /** Once `onProgress` has used up the head's time: its later reports, which wait until it is known to have ended. */
  #heldProgress: Payload[] | undefined;
  #ending: Ending | undefined;
  /**
   * Only a worker that is `working` gets a second lease. An `unheard` one may have died before it read the first,
   * which a reset proves only of the last frame. A `refusing` one drops all leases until it is seen to be idle.
   */
  #standing: 'unheard' | 'working' | 'refusing' = 'unheard';
  #lastRead = 0;
  #lastReadAt = 0;
  #blameless = false;
  /** A job that timed out and then returned. It settles when its worker, and all that it spawned, is gone. */
  #casualty: { job: PoolJob; outcome: Outcome } | undefined;

  constructor(worker: Worker, lessor: Lessor) {
    this.worker = worker;
    this.#lessor = lessor;
  }

  get busy(): boolean {
    return this.leases.count > 0;
  }

  get proven(): boolean {
    return this.jobsDone > 0;
  }

  /** For how long the head has been running. */
  get elapsed(): number {
    return now() - this.#since;
  }

  /** How many more jobs it may be given in its life. */
  get quota(): number {
    return this.#lessor.settings.jobsPerWorker - this.jobsDone - this.leases.count;
  }

  /** Whether a second lease may wait behind the first. */
  takesAnother(time: number): boolean {
    return (
      this.leases.length === 1 && this.#standing === 'working' && !this.#ending && time - this.#since < LEASE_TERM / 2
    );
  }

  grant(jobs: PoolJob[]): void {
    const time = now();
    const lease = this.leases.grant(jobs, time + LEASE_TERM);
    this.worker.link.send(lease);
    if (!lease.exempt) return;
    this.#standing = 'unheard';
    this.worker.link.tree?.jobSent(time);
    this.#headChanged(time);
  }

  /** For a held job that has been condemned. If it is not the head, this is done when it becomes the head. */
  abort(job: PoolJob): void {
    if (job === this.leases.head && job.verdict) this.#end('abort', job.verdict);
  }

  /** When `inspect` is next due. */
  get deadline(): number {
    const { head, nextExpiry, count } = this.leases;
    if (this.worker.killed) return Infinity;
    if (!head) return this.#idleDeadline();
    if (this.#ending) return count > 1 ? nextExpiry : Math.min(this.#ending.teardownAt, this.#ending.killAt);
    return Math.min(nextExpiry, this.#timeoutAt(head));
  }

  /** Acts on what was due at `time`. A whole poll has run since, and `quiet` says that it read nothing from this worker. */
  inspect(time: number, quiet: boolean): void {
    const { link } = this.worker;
    if (this.deadline > time) return;
    if (!this.busy) return this.worker.retire('idleTimeout');
    if (quiet) this.#takeBack(time);

    // An answer on its way stops the clock, for as long as it keeps coming.
    if (link.answering && link.reads !== this.#lastRead) {
      this.#lastRead = link.reads;
      this.#clock = Math.max(this.#clock, time);
    }
    const { head, headTicket, count } = this.leases;
    // Nor can a job start before its data has left, which it does not while the boss's loop is blocked.
    this.#clock = Math.max(this.#clock, link.lastSent?.(headTicket) ?? 0);
    if (head && this.#timeoutAt(head) <= time) this.#end('timeout', timeoutError(head, this.worker));
    // Only when it holds nothing else: if the head has just ended, the kill must not hit the job that came next.
    const ending = count === 1 ? this.#ending : undefined;
    if (ending && ending.killAt <= time) this.worker.kill(ending.reason);
    else if (ending && ending.teardownAt <= time) this.#tearDown(ending);
  }

  /** Time spent suspended counts against no job. */
  paused(pause: Pause): void {
    const delay = this.#pauses.grant(pause, this.#clock);
    this.#clock += delay;
    this.#suspended += delay;
    if (!this.#ending) return;
    const graceDelay = Math.min(delay, now() - this.#ending.since);
    this.#ending.since += graceDelay;
    this.#ending.teardownAt += graceDelay;
    this.#ending.killAt += graceDelay;
  }

  begin(): void {
    this.#since = now();
  }

  receive(message: FromWorker): void {
    this.#lastRead = this.worker.link.reads;
    this.#lastReadAt = now();
    // Amid a lease of jobs that are all alike, the dispatcher would find nothing to do, and most results come there.
    if (message.type !== 'results' || this.#standing === 'unheard') this.#lessor.changed();
    if (this.#standing === 'unheard') this.#standing = 'working';
    switch (message.type) {
      case 'done':
      case 'failed':
        return this.#answered(message);
      case 'results':
        return this.#results(message);
      case 'dropped':
        return this.#dropped(message.ticket);
      case 'running':
        return void this.#stamped(message);
      case 'progress':
        return this.#progress(message);
      case 'flushing':
        return void (this.#flushing ||= message.ticket === this.leases.headTicket);
      case 'unsettled':
        return this.#unsettled(message.ticket);
      case 'call':
        this.#stamped(message);
        return void answerCall(this.#lessor.settings.callbacks, message).then((reply) => this.worker.link.send(reply));
      case 'blameless':
        this.#blameless = true;
    }
  }

  gone(exit: Exit): boolean {
    const { head, headTicket } = this.leases;
    const unstarted = this.leases.clear();
    const blamed = head !== undefined && !this.#blameless && !this.worker.link.neverRead(headTicket);
    if (blamed) unstarted.shift();
    this.#lessor.lost(this.worker);
    if (this.#casualty) this.#lessor.tried(this.#casualty.job, this.#casualty.outcome);
    if (blamed) {
      this.jobsDone++;
      const error = this.#ending?.error ?? head.verdict ?? exitError(head, this.worker, exit);
      const duration = this.elapsed;
      this.#lessor.tried(head, this.#failure(error, { startedAt: Math.round(Date.now() - duration), duration }));
    }
    this.#lessor.returned(unstarted);
    return blamed;
  }

  #timeoutAt({ settings }: PoolJob): number {
    if (this.#flushing) return Infinity;
    return this.#heldProgress && !this.worker.link.answering ? 0 : this.#clock + settings.timeout;
  }

  #progress(message: Stamp & { payload: Payload }): void {
    const job = this.#stamped(message);
    if (!job) return;
    if (this.#heldProgress) return void (this.#ending ?? this.#heldProgress.push(message.payload));
    const first = (this.#firstReport ??= { mark: progressMark(), elapsed: message.elapsed - this.#suspended });
    const began = now();
    job.lane.progress(job, message.payload, this.worker.pid, this.worker.slot);
    recordProgressCall(now() - began);
    const used = Math.max(progressTimeSince(this.#startMark), first.elapsed + progressTimeSince(first.mark));
    // The watchdog reads the pipe to its end before it declares the timeout, since the result may be in there.
    if (used >= job.settings.timeout) this.#heldProgress = [];
  }

  #unsettled(ticket: number): void {
    const { head, headTicket } = this.leases;
    if (head && ticket === headTicket) this.#end('timeout', unsettledError(head, this.worker));
  }

  /** The handler has ignored its signal for half of `killTimeout`. The other half is for `teardown`. */
  #tearDown(ending: Ending): void {
    ending.teardownAt = Infinity;
    this.worker.retire(ending.reason);
    this.worker.link.send({ type: 'teardown' });
  }

  #idleDeadline(): number {
    const { idleTimeout } = this.#lessor.settings;
    if (idleTimeout === Infinity || this.worker.phase !== 'serving') return Infinity;
    return this.#lessor.hasJobFor(this.worker.slot) ? Infinity : this.#since + idleTimeout;
  }

  #failure(error: JobError, { startedAt, duration }: Pick<Placement, 'startedAt' | 'duration'>): Outcome {
    return { status: 'failed', error, pid: this.worker.pid, slot: this.worker.slot, startedAt, duration };
  }

  #outcomeOf(answer: Answer, { lane }: PoolJob): Outcome {
    const { type, payload, startedAt, duration } = answer;
    if (type === 'failed') return this.#failure(decodeError(payload), answer);
    try {
      const value = lane.opaque ? undefined : decode(payload);
      return { status: type, value, pid: this.worker.pid, slot: this.worker.slot, startedAt, duration };
    } catch (error) {
      return this.#failure(error as Error, answer);
    }
  }

  /** Strikes off so many answered jobs, and returns them. `endedAt` is the end of the last, since the epoch. */
  #strike(ticket: number, count: number, endedAt: number): PoolJob[] {
    const { leases, worker } = this;
    if (ticket !== leases.headTicket || count > leases.count) {
      throw new Error(`Worker ${worker.pid} answered ticket ${ticket} out of turn. This is a bug in bosswork.`);
    }
    if (this.#ending?.reason === 'timeout') worker.retire('timeout');
    if (this.#heldProgress && !this.#ending) this.#releaseProgress(this.#heldProgress);
    const held = leases.length;
    const jobs = leases.shift(count);
    if (!this.#ending)
      worker.link.tree?.jobFinished(this.busy ? this.#lastReadAt - Math.max(0, Date.now() + 1 - endedAt) : Infinity);
    this.#headChanged(this.#lastReadAt);
    if (this.jobsDone === 0) this.#lessor.proven();
    this.jobsDone += count;
    if (this.jobsDone >= this.#lessor.settings.jobsPerWorker) worker.retire('jobsPerWorker');
    if (leases.length < held || leases.head?.settings !== jobs[0].settings) this.#lessor.changed();
    return jobs;
  }

  #releaseProgress(reports: Payload[]): void {
    const { head } = this.leases;
    for (const payload of reports) head?.lane.progress(head, payload, this.worker.pid, this.worker.slot);
  }

  #answered(answer: Answer): void {
    const ending = this.#ending;
    const [job] = this.#strike(answer.ticket, 1, answer.startedAt + answer.duration);
    const outcome = ending ? this.#failure(ending.error, answer) : this.#outcomeOf(answer, job);
    this.#lessor.observe(answer.duration, 1);
    if (ending?.reason !== 'timeout' || this.busy) return this.#lessor.tried(job, outcome, answer.payload);
    this.#casualty = { job, outcome };
    this.worker.killAfter(ending.killAt - now());
  }

  /** Small plain values, which is where the cost per job counts, are booked together. */
  #results(results: Results): void {
    const { ticket, startedAt, durations, payloads } = results;
    const values = this.#ending ? undefined : decodeTogether(payloads);
    if (values) {
      const last = values.length - 1;
      const total = this.#book(this.#strike(ticket, values.length, startedAt[last] + durations[last]), values, results);
      return this.#lessor.observe(total / values.length, values.length);
    }
    this.#lessor.changed();
    payloads.forEach((payload, i) =>
      this.#answered({ type: 'done', ticket: ticket + i, startedAt: startedAt[i], duration: durations[i], payload }),
    );
  }

  /** Returns how long the jobs took in all. */
  #book(jobs: PoolJob[], values: unknown[], { startedAt, durations, payloads }: Results): number {
    const { pid, slot } = this.worker;
    const lessor = this.#lessor;
    let total = 0;
    for (let i = 0; i < jobs.length; i++) {
      const job = jobs[i];
      const error = job.extras?.verdict;
      if (job.settings.key !== undefined) lessor.changed();
      const outcome: Outcome = error
        ? { status: 'failed', error, pid, slot, startedAt: startedAt[i], duration: durations[i] }
        : { status: 'done', value: values[i], pid, slot, startedAt: startedAt[i], duration: durations[i] };
      lessor.tried(job, outcome, payloads[i]);
      total += durations[i];
    }
    return total;
  }

  #dropped(ticket: number): void {
    this.#standing = 'refusing';
    const before = this.leases.headTicket;
    const jobs = this.leases.drop(ticket);
    if (this.leases.headTicket !== before) this.#headChanged(this.#lastReadAt);
    this.#lessor.returned(jobs);
  }

  /** Returns the job that the stamp is from, unless that has ended. */
  #stamped({ ticket, at, elapsed }: Stamp): PoolJob | undefined {
    const { head, headTicket, nextExpiry } = this.leases;
    if (ticket !== headTicket) return undefined;
    // Counted from now, not from `at`, since the worker may have been blocked on its pipe ever since.
    this.#clock = now() - Math.max(0, elapsed - this.#suspended);
    // A job that reports all the time never leaves a quiet poll, but its stamps prove as much.
    if (nextExpiry < at) this.#takeBack(at);
    return head;
  }

  #takeBack(time: number): void {
    const jobs = this.leases.takeBack(time);
    if (jobs.length === 0) return;
    this.#lessor.observe(LEASE_TERM, 1);
    this.#lessor.returned(jobs);
  }

  #headChanged(time: number): void {
    const { head } = this.leases;
    this.#ending = undefined;
    this.#suspended = 0;
    this.#flushing = false;
    this.#pauses.reset();
    this.#startMark = progressMark();
    this.#firstReport = this.#heldProgress = undefined;
    this.#since = this.#clock = time;
    if (!head) return;
    const size = sizeOf(head.data);
    if (size >= LARGE_DATA) this.#clock += size / SLOWEST_TRANSFER;
    if (head.extras) this.abort(head);
  }

  #end(reason: Ending['reason'], error: JobError): void {
    if (this.#ending) return;
    this.#lessor.changed();
    const { killTimeout } = this.#lessor.settings;
    this.#ending = { reason, error, since: now(), teardownAt: now() + killTimeout / 2, killAt: now() + killTimeout };
    this.worker.killDescendantsAtExit();
    this.worker.link.send({ type: 'abort', ticket: this.leases.headTicket, payload: encodeError(error) });
  }
}
