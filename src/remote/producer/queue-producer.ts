// The engine of a remote pool: keeps a window of the backlog in a BullMQ queue, and settles jobs as their outcomes come.
import { KeepAlive, now, Timer, within } from '../../util/clock.js';
import { messageOf } from '../../core/errors.js';
import type { Logger } from '../../log/logger.js';
import { Backlog } from '../../pool/queue/backlog.js';
import type { Executor, JobSettings, JobGroup, PoolJob } from '../../pool/queue/job.js';
import { JobTracker } from '../../pool/queue/job-tracker.js';
import type { Activity } from '../../pool/stats.js';
import type { JobError } from '../../core/result.js';
import { sizeOf } from '../../wire/codec.js';
import type { CancelMessage, OutcomeEnvelope } from '../envelope.js';
import { checkRemotable, envelopeOf, type Extras, outcomeFrom, passProgress } from './producer-codec.js';
import { type Entry, InFlightJobs } from './in-flight-jobs.js';
import { type LineListener, QueueClient } from './queue-client.js';
import { QueueError, type QueueOptions } from '../redis.js';

/** Jobs that wait in Redis beyond twice those that nodes hold, and the most bytes of data there. */
const WINDOW = 1000;
const WINDOW_BYTES = 32 * 1024 * 1024;
const MOST_PER_ADD = 250;
/** Milliseconds between looks at the outstanding jobs, and after which an idle pool disconnects. */
const POLL = 1000;
/** Milliseconds for which a forced stop waits for nodes to abort their jobs, and for Redis to remove them. */
const ABORT_TIME = 3000;

export interface ProducerOptions extends Required<QueueOptions>, Extras {
  logger: Logger;
}

export class QueueProducer implements Executor {
  readonly concurrency = 1;
  /** Called when the queue cannot be used. It must stop every lane. */
  onBroken: (error: Error) => void = () => undefined;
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
  #pumping: Promise<void> | undefined;
  #pumpDue = false;
  #lastHeard = 0;
  #toldOfNoNode = false;

  constructor(options: ProducerOptions) {
    this.#options = options;
    this.#tracker = new JobTracker(this.#backlog, 0, undefined, () => this.#changed());
    this.#backlog.useSlots([1]);
  }

  get readAhead(): number {
    return this.#window + MOST_PER_ADD;
  }

  checkSettings(settings: JobSettings): void {
    checkRemotable(settings);
  }

  activity(): Activity[] {
    return this.#inFlight.activity();
  }

  submit(job: PoolJob): void {
    this.#tracker.add(job);
    this.#tracker.flush();
    this.#changed();
  }

  quiet(group: JobGroup): void {
    this.#tracker.quiet(group);
    this.#cancelDue = true;
    this.#changed();
  }

  abort(job: PoolJob, error: JobError): void {
    if (this.#tracker.abort(job, error)) this.#cancelDue = true;
  }

  abortAll(error: (job: PoolJob) => JobError): void {
    const entries = this.#inFlight.all;
    for (const { job } of entries) this.abort(job, error(job));
    // A node may be dead, or Redis away.
    new Timer(() => {
      const left = entries.filter(({ id }) => this.#inFlight.get(id));
      const warning = 'some jobs could not be recalled, and may still run on a node';
      if (left.length > 0) this.#options.logger.warn({ jobs: left.length }, warning);
      for (const { id } of left) this.#giveUp(id);
    }).start(ABORT_TIME);
  }

  async stop(): Promise<void> {
    const keepAlive = new KeepAlive();
    keepAlive.set(true);
    if (this.#pumping) await within(ABORT_TIME, this.#pumping);
    if (this.#tracker.open === 0) await this.#disconnect();
    keepAlive.dispose();
  }

  async close(): Promise<void> {
    await this.#tracker.drained();
    await this.stop();
  }

  #changed(): void {
    this.#pumping ??= this.#pump();
    if (this.#pumpDue) return;
    this.#pumpDue = true;
    // After the next poll, so that all the outcomes of one read, and the jobs that follow them, go together.
    setImmediate(() => {
      this.#tracker.settleDeferred();
      this.#pumpDue = false;
      if (this.#tracker.open > 0) return this.#keepAlive.set(true);
      this.#keepAlive.dispose();
      this.#tracker.notifyIfDrained();
    });
  }

  /** The only writer, so that a job's removal always comes after its adding and before a second one. */
  async #pump(): Promise<void> {
    try {
      do await new Promise((resolve) => setImmediate(resolve));
      while ((await this.#step()) || this.#pumpDue);
    } catch (error) {
      this.#break(error);
    }
    this.#pumping = undefined;
  }

  /** Tells whether there was anything to do. */
  async #step(): Promise<boolean> {
    // A result is in the journal before its job leaves Redis.
    this.beforeDispatch();
    if (!this.#client && this.#backlog.size > 0) {
      this.#client = await QueueClient.open(this.#options, this.#options.logger, this.#listener);
      this.#lastHeard = now();
      this.#poller.start(POLL);
    }
    const client = this.#client;
    if (!client) return false;
    const [toRemove, recalls] = [this.#toRemove, this.#cancelDue];
    this.#toRemove = [];
    this.#cancelDue = false;
    const entries = recalls ? [] : this.#take();
    const jobs = entries.map(({ id, job }) => ({
      id,
      handler: job.settings.handler,
      envelope: envelopeOf(job, this.#options),
    }));
    await Promise.all(toRemove.map((id) => client.remove(id)));
    if (recalls) await this.#cancel(client);
    if (jobs.length > 0) await client.add(jobs);
    for (const entry of entries) entry.addedAt = now();
    return toRemove.length > 0 || recalls || entries.length > 0;
  }

  #take(): Entry[] {
    const inFlight = this.#inFlight;
    const entries: Entry[] = [];
    for (let job; entries.length < MOST_PER_ADD && inFlight.size < this.#window && (job = this.#backlog.peek(1));) {
      if (inFlight.size > 0 && (job.forcedError || inFlight.bytes + sizeOf(job.data) > WINDOW_BYTES)) break;
      // Under `stopOnError`, a job that cannot travel fails once those before it have ended.
      if (job.forcedError) this.abort(job, job.forcedError);
      else entries.push(inFlight.add(this.#backlog.take(1, 1, () => true)[0]));
    }
    return entries;
  }

  #unwanted(): Entry[] {
    return this.#inFlight.all.filter(({ job }) => job.group.isQuiet || job.forcedError);
  }

  async #cancel(client: QueueClient): Promise<void> {
    const recalls = this.#unwanted().map(async ({ id }) => (await client.cancel(id)) && this.#returned(id));
    await Promise.all(recalls);
    const notice: CancelMessage = { aborted: [], withdrawn: [] };
    for (const { id, job } of this.#unwanted()) notice[job.forcedError ? 'aborted' : 'withdrawn'].push(id);
    if (notice.aborted.length + notice.withdrawn.length > 0) await client.notify(notice);
  }

  async #poll(): Promise<void> {
    const client = this.#client;
    if (!client) return;
    if (this.#tracker.open === 0 && !this.#pumping && now() - this.#lastHeard > POLL / 2) return this.#disconnect();
    try {
      const settledIn = now() - POLL;
      await client.check(this.#inFlight.all.flatMap(({ id, addedAt }) => (addedAt < settledIn ? id : [])));
      this.#window = WINDOW + 2 * (await client.activeCount());
      const deserted = this.#inFlight.size > 0 && now() - this.#lastHeard > POLL / 2 && !(await client.hasNode());
      if (deserted && !this.#toldOfNoNode) {
        this.#options.logger.warn({ queue: this.#options.queue }, 'waiting for a node: start one with `bosswork work`');
      }
      this.#toldOfNoNode = deserted;
      // A notice may have been missed, or a job handed back.
      this.#cancelDue ||= this.#unwanted().length > 0;
      this.#changed();
    } catch (error) {
      if (client === this.#client) this.#break(error);
    }
    if (client === this.#client) this.#poller.start(POLL);
  }

  async #disconnect(): Promise<void> {
    const client = this.#client;
    this.#client = undefined;
    this.#poller.stop();
    await client?.close();
  }

  #break(cause: unknown): void {
    if (this.#tracker.open === 0) return;
    const error = cause instanceof QueueError ? cause : new QueueError(`Cannot use the queue: ${messageOf(cause)}`);
    this.onBroken(error);
    // What Redis has refused never started. The rest is recalled as on any stop, or else given up.
    for (const { id, addedAt } of this.#inFlight.all) if (addedAt === Infinity) this.#returned(id, true);
    this.abortAll(() => error);
  }

  #returned(id: string, remove = false): void {
    const job = this.#inFlight.remove(id);
    if (!job) return;
    if (remove) this.#toRemove.push(id);
    this.#tracker.requeue(job);
    this.#changed();
  }

  #giveUp(id: string): void {
    const entry = this.#inFlight.get(id);
    if (entry?.startedAt === undefined) this.#returned(id, true);
    else this.#ended(id, { status: 'failed', attempts: 1, payload: { text: '' } });
  }

  #ended(id: string, envelope: OutcomeEnvelope): void {
    this.#lastHeard = now();
    if (envelope.status === 'skipped') return this.#returned(id, true);
    // It was an earlier run with this journal that aborted it.
    if (envelope.aborted && !this.#inFlight.get(id)?.job.forcedError) return this.#returned(id, true);
    const job = this.#inFlight.remove(id);
    if (!job) return;
    this.#toRemove.push(id);
    job.attempts = envelope.attempts;
    this.#tracker.settle(job, ...outcomeFrom(envelope, job));
    this.#changed();
  }

  readonly #listener: LineListener = {
    holds: (id) => this.#inFlight.get(id) !== undefined,
    started: (id) => void Object.assign(this.#inFlight.get(id) ?? {}, { startedAt: now() }),
    waits: (id) => void Object.assign(this.#inFlight.get(id) ?? {}, { startedAt: undefined }),
    progress: (id, progress) => passProgress(this.#inFlight.get(id)?.job, progress),
    ended: (id, envelope) => this.#ended(id, envelope),
    lost: (id) => (this.#inFlight.get(id)?.job.forcedError ? this.#giveUp(id) : this.#returned(id)),
    failed: (error) => this.#break(error),
  };
}
