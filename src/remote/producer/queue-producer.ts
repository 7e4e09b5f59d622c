// The executor of a RemotePool: keeps a bounded window of the backlog in a BullMQ queue, and settles jobs as their
// outcomes arrive.
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../core/errors.js';
import type { JobError } from '../../core/result.js';
import type { Logger } from '../../log/logger.js';
import { Backlog } from '../../pool/queue/backlog.js';
import { JobTracker } from '../../pool/queue/job-tracker.js';
import type { Executor, JobGroup, PoolJob } from '../../pool/queue/job.js';
import type { Activity } from '../../core/activity.js';
import { KeepAlive, now, Timer, withTimeout } from '../../util/clock.js';
import { sizeOf } from '../../codec/codec.js';
import type { CancelMessage, OutcomeEnvelope } from '../envelope.js';
import type { CheckedQueueOptions } from '../queue-options.js';
import { BAD_PASSWORD, CHECK_REDIS, QueueError, reasonOf } from '../redis-errors.js';
import { type Entry, InFlightJobs } from './in-flight-jobs.js';
import { checkRemoteSettings, type EnvelopeDefaults, envelopeOf, outcomeFrom } from './producer-codec.js';
import { QueueClient, type QueueListener } from './queue-client.js';

/**
 * Backpressure: Redis holds at most this many jobs plus twice the number of active ones, and this many bytes of data.
 */
const WINDOW = 1000;
const WINDOW_BYTES = 32 * 1024 * 1024;
const MAX_BATCH_SIZE = 250;
/** Milliseconds between polls of the in-flight jobs. An idle pool disconnects at a poll. */
const POLL_INTERVAL = 1000;
/** Milliseconds that a forced stop waits for consumers to abort their jobs, and for Redis to remove them. */
const ABORT_TIMEOUT = 3000;

export interface ProducerOptions extends CheckedQueueOptions, EnvelopeDefaults {
  logger: Logger;
}

export class QueueProducer implements Executor, QueueListener {
  readonly concurrency = 1;
  readonly checkSettings = checkRemoteSettings;
  /** Called when the queue cannot be used. It must stop every job group. */
  onQueueError: (error: Error) => void = () => undefined;
  beforeDispatch: () => void = () => undefined;
  readonly #options: ProducerOptions;
  readonly #backlog = new Backlog();
  readonly #tracker: JobTracker;
  readonly #inFlight = new InFlightJobs();
  readonly #keepAlive = new KeepAlive();
  readonly #poller = new Timer(() => void this.#poll());
  #client: QueueClient | undefined;
  /** Jobs whose result has been read. */
  #toRemove: string[] = [];
  #cancelDue = false;
  #window = WINDOW;
  #writing: Promise<void> | undefined;
  #writeDue = false;
  #lastActivityAt = 0;
  #warnedNoConsumer = false;
  /** After Redis was full, jobs are added again once fewer than this many are in flight, or at the next poll. */
  #resumeBelow = Infinity;
  #reach: 'untried' | 'reached' | 'lost' = 'untried';
  /** Whether a job that has settled may still be in Redis. */
  #leftJobs = false;

  constructor(options: ProducerOptions) {
    this.#options = options;
    this.#tracker = new JobTracker(this.#backlog, { retryDelay: 0 }, undefined, () => this.#scheduleWrite());
    this.#backlog.useSlots([1]);
  }

  get readAhead(): number {
    return this.#window + MAX_BATCH_SIZE;
  }

  activity(): Activity[] {
    return this.#inFlight.activity();
  }

  submit(job: PoolJob): void {
    this.#tracker.add(job);
    this.#tracker.flush();
    this.#scheduleWrite();
  }

  quiet(group: JobGroup): void {
    this.#tracker.quiet(group);
    this.#cancelDue = true;
    this.#scheduleWrite();
  }

  abort(job: PoolJob, error: JobError): void {
    if (this.#tracker.abort(job, error)) this.#cancelDue = true;
  }

  abortAll(error: (job: PoolJob) => JobError): void {
    const entries = this.#inFlight.all;
    for (const { job } of entries) this.abort(job, error(job));
    // Do not wait forever: a consumer may be dead, or Redis unreachable.
    new Timer(() => {
      const remaining = entries.filter(({ id }) => this.#inFlight.get(id));
      const warning = 'some jobs could not be cancelled, and may still run on a node';
      if (remaining.length > 0) this.#options.logger.warn({ jobs: remaining.length }, warning);
      for (const { id } of remaining) this.#giveUp(id);
    }).start(ABORT_TIMEOUT);
  }

  async stop(): Promise<void> {
    const keepAlive = new KeepAlive();
    keepAlive.set(true);
    if (this.#writing) await withTimeout(ABORT_TIMEOUT, this.#writing);
    if (this.#tracker.open === 0) await this.#disconnect();
    keepAlive.dispose();
  }

  async close(): Promise<void> {
    await this.#tracker.drained();
    await this.stop();
  }

  /** Undefined unless the job is in flight. */
  entryOf(id: string): Entry | undefined {
    return this.#inFlight.get(id);
  }

  /** Redis no longer has the job. */
  onMissing(id: string): void {
    if (this.#inFlight.get(id)?.job.forcedError) this.#giveUp(id);
    else this.#requeue(id);
  }

  onOutcome(id: string, envelope: OutcomeEnvelope): void {
    this.#lastActivityAt = now();
    if (envelope.status === 'skipped') return this.#requeue(id, true);
    // The abort came from an earlier run with the same journal, so run the job again.
    if (envelope.aborted && !this.#inFlight.get(id)?.job.forcedError) return this.#requeue(id, true);
    const job = this.#inFlight.remove(id);
    if (!job) return;
    this.#toRemove.push(id);
    job.attempts = envelope.attempts;
    this.#tracker.settle(job, ...outcomeFrom(envelope, job));
    this.#scheduleWrite();
  }

  onError(cause: unknown): void {
    if (this.#tracker.open === 0) return;
    const error =
      cause instanceof QueueError ? cause : new QueueError(`Cannot use the queue: ${reasonOf(cause)}. ${CHECK_REDIS}`);
    this.onQueueError(error);
    // Jobs that Redis rejected never started. The rest are cancelled as on a forced stop.
    for (const { id, addedAt } of this.#inFlight.all) if (addedAt === Infinity) this.#requeue(id, true);
    this.abortAll(() => error);
  }

  #scheduleWrite(): void {
    this.#writing ??= this.#writeLoop();
    if (this.#writeDue) return;
    this.#writeDue = true;
    // Defer past the event loop's poll phase, to batch the outcomes of one read and the jobs submitted in response.
    setImmediate(() => {
      this.#tracker.settleDeferred();
      this.#writeDue = false;
      if (this.#tracker.open > 0) return this.#keepAlive.set(true);
      this.#keepAlive.dispose();
      this.#tracker.notifyIfDrained();
    });
  }

  /** The only writer to Redis, so that adding, removing and re-adding a job always happen in that order. */
  async #writeLoop(): Promise<void> {
    try {
      do await nextTurn();
      while ((await this.#step()) || this.#writeDue);
    } catch (error) {
      this.onError(error);
    }
    this.#writing = undefined;
  }

  /** Returns whether there was anything to write. */
  async #step(): Promise<boolean> {
    // A result is in the journal before its job leaves Redis.
    this.beforeDispatch();
    if (!this.#client && this.#backlog.size > 0 && !(await this.#connect())) return true;
    const client = this.#client;
    if (!client) return false;
    const [toRemove, shouldCancel] = [this.#toRemove, this.#cancelDue];
    this.#toRemove = [];
    this.#cancelDue = false;
    const entries = shouldCancel || this.#inFlight.size >= this.#resumeBelow ? [] : this.#takeBatch();
    const jobs = entries.map(({ id, job }) => ({
      id,
      handler: job.settings.handler,
      envelope: envelopeOf(job, this.#options),
    }));
    if ((await Promise.all(toRemove.map((id) => client.remove(id)))).includes(false)) this.#leftJobs = true;
    if (shouldCancel) await this.#cancel(client);
    if (entries.some(({ job }) => !job.group.journalId)) await client.markUnjournaled(this.#inFlight.idPrefix);
    const isFull = jobs.length > 0 && !(await client.add(jobs));
    for (const entry of entries) entry.addedAt = now();
    // This puts the jobs that Redis has refused back in the backlog.
    if (isFull) await client.check(entries.map(({ id }) => id));
    if (jobs.length > 0) this.#resumeBelow = isFull ? this.#inFlight.size / 2 : Infinity;
    return toRemove.length > 0 || shouldCancel || entries.length > 0;
  }

  /** Returns false if it should be tried again. A pool that has disconnected while idle waits out an outage too. */
  async #connect(): Promise<boolean> {
    const { logger } = this.#options;
    try {
      this.#client = await QueueClient.open(this.#options, logger, this);
    } catch (error) {
      if (this.#reach === 'untried' || messageOf(error).includes(BAD_PASSWORD)) throw error;
      if (this.#reach === 'reached') logger.warn({ reason: messageOf(error) }, 'lost Redis, and trying again');
      this.#reach = 'lost';
      await sleep(POLL_INTERVAL);
      return false;
    }
    this.#reach = 'reached';
    this.#resumeBelow = Infinity;
    this.#lastActivityAt = now();
    this.#poller.start(POLL_INTERVAL);
    return true;
  }

  #takeBatch(): Entry[] {
    const inFlight = this.#inFlight;
    const entries: Entry[] = [];
    for (let job; entries.length < MAX_BATCH_SIZE && inFlight.size < this.#window && (job = this.#backlog.peek(1));) {
      if (inFlight.size > 0 && (job.forcedError || inFlight.bytes + sizeOf(job.data) > WINDOW_BYTES)) break;
      // With `stopOnError`, a job that cannot be serialized fails only after the jobs before it have ended.
      if (job.forcedError) this.abort(job, job.forcedError);
      else entries.push(inFlight.add(this.#backlog.take(1, 1, () => true)[0]));
    }
    return entries;
  }

  #jobsToCancel(): Entry[] {
    return this.#inFlight.all.filter(({ job }) => job.group.isQuiet || job.forcedError);
  }

  async #cancel(client: QueueClient): Promise<void> {
    const cancellations = this.#jobsToCancel().map(async ({ id }) => (await client.cancel(id)) && this.#requeue(id));
    await Promise.all(cancellations);
    const message: CancelMessage = { aborted: [], withdrawn: [] };
    for (const { id, job } of this.#jobsToCancel()) message[job.forcedError ? 'aborted' : 'withdrawn'].push(id);
    if (message.aborted.length + message.withdrawn.length > 0) await client.publishCancel(message);
  }

  async #poll(): Promise<void> {
    const client = this.#client;
    if (!client) return;
    if (this.#tracker.open === 0 && !this.#writing && now() - this.#lastActivityAt > POLL_INTERVAL / 2)
      return this.#disconnect();
    try {
      await client.heartbeat();
      this.#resumeBelow = Infinity;
      const cutoff = now() - POLL_INTERVAL;
      await client.check(this.#inFlight.all.flatMap(({ id, addedAt }) => (addedAt < cutoff ? id : [])));
      this.#window = WINDOW + 2 * (await client.activeCount());
      const noConsumer =
        this.#inFlight.size > 0 && now() - this.#lastActivityAt > POLL_INTERVAL / 2 && !(await client.hasConsumer());
      if (noConsumer && !this.#warnedNoConsumer) {
        this.#options.logger.warn({ queue: this.#options.queue }, 'waiting for a node: start one with `bosswork work`');
      }
      this.#warnedNoConsumer = noConsumer;
      // A consumer may have missed a cancel message, or requeued a cancelled job.
      this.#cancelDue ||= this.#jobsToCancel().length > 0;
      this.#scheduleWrite();
    } catch (error) {
      if (client === this.#client) this.onError(error);
    }
    if (client === this.#client) this.#poller.start(POLL_INTERVAL);
  }

  async #disconnect(): Promise<void> {
    const client = this.#client;
    this.#client = undefined;
    this.#poller.stop();
    await client?.close(!this.#leftJobs && !this.#writing && this.#toRemove.length === 0);
  }

  #requeue(id: string, remove = false): void {
    const job = this.#inFlight.remove(id);
    if (!job) return;
    if (remove) this.#toRemove.push(id);
    this.#tracker.requeue(job);
    this.#scheduleWrite();
  }

  #giveUp(id: string): void {
    this.#leftJobs = true;
    const entry = this.#inFlight.get(id);
    if (entry?.startedAt === undefined) this.#requeue(id, true);
    else this.onOutcome(id, { status: 'failed', attempts: 1, payload: { text: '' } });
  }
}
