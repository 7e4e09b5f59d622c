// The engine of a remote pool: keeps a window of the backlog in a BullMQ queue, and settles jobs as their outcomes come.
import { KeepAlive, now, Timer, within } from '../clock.js';
import { messageOf } from '../errors.js';
import type { Logger } from '../log/logger.js';
import { Backlog } from '../pool/backlog.js';
import type { Engine, JobSettings, Lane, PoolJob } from '../pool/job.js';
import { Ledger } from '../pool/ledger.js';
import type { Activity } from '../pool/stats.js';
import type { JobError } from '../result.js';
import { sizeOf } from '../wire/codec.js';
import type { Notice, OutcomeEnvelope } from './envelope.js';
import { checkRemotable, envelopeOf, type Extras, outcomeFrom, passProgress } from './jobs.js';
import { type Entry, Outstanding } from './outstanding.js';
import { type LineListener, QueueLine } from './queue-line.js';
import { QueueError, type QueueOptions } from './redis.js';

/** Jobs that wait in Redis beyond twice those that nodes hold, and the most bytes of data there. */
const WINDOW = 1000;
const WINDOW_BYTES = 32 * 1024 * 1024;
const MOST_PER_ADD = 250;
/** Milliseconds between looks at the outstanding jobs, and after which an idle pool disconnects. */
const POLL = 1000;
/** Milliseconds for which a forced stop waits for nodes to abort their jobs, and for Redis to remove them. */
const ABORT_TIME = 3000;

export interface SubmitterOptions extends Required<QueueOptions>, Extras {
  logger: Logger;
}

export class Submitter implements Engine {
  readonly width = 1;
  /** Called when the queue cannot be used. It must stop every lane. */
  onBroken: (error: Error) => void = () => undefined;
  beforeDispatch: () => void = () => undefined;
  readonly #options: SubmitterOptions;
  readonly #backlog = new Backlog();
  readonly #ledger: Ledger;
  readonly #outstanding = new Outstanding();
  readonly #keepAlive = new KeepAlive();
  readonly #poller = new Timer(() => void this.#poll());
  #line: QueueLine | undefined;
  /** Jobs whose result has been read. */
  #spent: string[] = [];
  #recallDue = false;
  #window = WINDOW;
  #pumping: Promise<void> | undefined;
  #pumpDue = false;
  #lastHeard = 0;
  #toldOfNoNode = false;
  #onDrained: (() => void) | undefined;

  constructor(options: SubmitterOptions) {
    this.#options = options;
    this.#ledger = new Ledger(this.#backlog, 0, undefined, () => this.#changed());
    this.#backlog.useSlots([1]);
  }

  get readAhead(): number {
    return this.#window + MOST_PER_ADD;
  }

  accept(settings: JobSettings): void {
    checkRemotable(settings);
  }

  activity(): Activity[] {
    return this.#outstanding.activity();
  }

  submit(job: PoolJob): void {
    this.#ledger.enter(job);
    this.#ledger.file();
    this.#changed();
  }

  withdraw(lane: Lane): void {
    this.#ledger.withdraw(lane);
    this.#recallDue = true;
    this.#changed();
  }

  abort(job: PoolJob, error: JobError): void {
    if (job.state === 'settled') return;
    job.condemn(error);
    if (job.state === 'leased') this.#recallDue = true;
    else this.#ledger.cancel(job);
    this.#changed();
  }

  abortAll(error: (job: PoolJob) => JobError): void {
    const entries = this.#outstanding.all;
    for (const { job } of entries) this.abort(job, error(job));
    // A node may be dead, or Redis away.
    new Timer(() => {
      const left = entries.filter(({ id }) => this.#outstanding.get(id));
      const warning = 'some jobs could not be recalled, and may still run on a node';
      if (left.length > 0) this.#options.logger.warn({ jobs: left.length }, warning);
      for (const { id } of left) this.#giveUp(id);
    }).start(ABORT_TIME);
  }

  async rest(): Promise<void> {
    const keepAlive = new KeepAlive();
    keepAlive.set(true);
    if (this.#pumping) await within(ABORT_TIME, this.#pumping);
    if (this.#ledger.open === 0) await this.#disconnect();
    keepAlive.dispose();
  }

  async close(): Promise<void> {
    if (this.#ledger.open > 0) await new Promise<void>((resolve) => (this.#onDrained = resolve));
    await this.rest();
  }

  #changed(): void {
    this.#pumping ??= this.#pump();
    if (this.#pumpDue) return;
    this.#pumpDue = true;
    // After the next poll, so that all the outcomes of one read, and the jobs that follow them, go together.
    setImmediate(() => {
      this.#ledger.settleStillborn();
      this.#pumpDue = false;
      if (this.#ledger.open > 0) return this.#keepAlive.set(true);
      this.#keepAlive.dispose();
      this.#onDrained?.();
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
    if (!this.#line && this.#backlog.size > 0) {
      this.#line = await QueueLine.open(this.#options, this.#options.logger, this.#listener);
      this.#lastHeard = now();
      this.#poller.start(POLL);
    }
    const line = this.#line;
    if (!line) return false;
    const [spent, recalls] = [this.#spent, this.#recallDue];
    this.#spent = [];
    this.#recallDue = false;
    const entries = recalls ? [] : this.#take();
    const jobs = entries.map(({ id, job }) => ({
      id,
      handler: job.settings.handler,
      envelope: envelopeOf(job, this.#options),
    }));
    await Promise.all(spent.map((id) => line.remove(id)));
    if (recalls) await this.#recall(line);
    if (jobs.length > 0) await line.add(jobs);
    for (const entry of entries) entry.addedAt = now();
    return spent.length > 0 || recalls || entries.length > 0;
  }

  #take(): Entry[] {
    const outstanding = this.#outstanding;
    const entries: Entry[] = [];
    for (let job; entries.length < MOST_PER_ADD && outstanding.size < this.#window && (job = this.#backlog.peek(1));) {
      if (outstanding.size > 0 && (job.verdict || outstanding.bytes + sizeOf(job.data) > WINDOW_BYTES)) break;
      // Under `stopOnError`, a job that cannot travel fails once those before it have ended.
      if (job.verdict) this.abort(job, job.verdict);
      else entries.push(outstanding.enter(this.#backlog.take(1, 1, () => true)[0]));
    }
    return entries;
  }

  #unwanted(): Entry[] {
    return this.#outstanding.all.filter(({ job }) => job.lane.stopped || job.verdict);
  }

  async #recall(line: QueueLine): Promise<void> {
    const recalls = this.#unwanted().map(async ({ id }) => (await line.recall(id)) && this.#returned(id));
    await Promise.all(recalls);
    const notice: Notice = { aborted: [], withdrawn: [] };
    for (const { id, job } of this.#unwanted()) notice[job.verdict ? 'aborted' : 'withdrawn'].push(id);
    if (notice.aborted.length + notice.withdrawn.length > 0) await line.notify(notice);
  }

  async #poll(): Promise<void> {
    const line = this.#line;
    if (!line) return;
    if (this.#ledger.open === 0 && !this.#pumping && now() - this.#lastHeard > POLL / 2) return this.#disconnect();
    try {
      const settledIn = now() - POLL;
      await line.check(this.#outstanding.all.flatMap(({ id, addedAt }) => (addedAt < settledIn ? id : [])));
      this.#window = WINDOW + 2 * (await line.activeCount());
      const deserted = this.#outstanding.size > 0 && now() - this.#lastHeard > POLL / 2 && !(await line.hasNode());
      if (deserted && !this.#toldOfNoNode) {
        this.#options.logger.warn({ queue: this.#options.queue }, 'waiting for a node: start one with `bosswork work`');
      }
      this.#toldOfNoNode = deserted;
      // A notice may have been missed, or a job handed back.
      this.#recallDue ||= this.#unwanted().length > 0;
      this.#changed();
    } catch (error) {
      if (line === this.#line) this.#break(error);
    }
    if (line === this.#line) this.#poller.start(POLL);
  }

  async #disconnect(): Promise<void> {
    const line = this.#line;
    this.#line = undefined;
    this.#poller.stop();
    await line?.close();
  }

  #break(cause: unknown): void {
    if (this.#ledger.open === 0) return;
    const error = cause instanceof QueueError ? cause : new QueueError(`Cannot use the queue: ${messageOf(cause)}`);
    this.onBroken(error);
    // What Redis has refused never started. The rest is recalled as on any stop, or else given up.
    for (const { id, addedAt } of this.#outstanding.all) if (addedAt === Infinity) this.#returned(id, true);
    this.abortAll(() => error);
  }

  #returned(id: string, remove = false): void {
    const job = this.#outstanding.strike(id);
    if (!job) return;
    if (remove) this.#spent.push(id);
    this.#ledger.returned(job);
    this.#changed();
  }

  #giveUp(id: string): void {
    const entry = this.#outstanding.get(id);
    if (entry?.startedAt === undefined) this.#returned(id, true);
    else this.#ended(id, { status: 'failed', attempts: 1, payload: { text: '' } });
  }

  #ended(id: string, envelope: OutcomeEnvelope): void {
    this.#lastHeard = now();
    if (envelope.status === 'skipped') return this.#returned(id, true);
    // It was an earlier run with this journal that aborted it.
    if (envelope.aborted && !this.#outstanding.get(id)?.job.verdict) return this.#returned(id, true);
    const job = this.#outstanding.strike(id);
    if (!job) return;
    this.#spent.push(id);
    job.attempts = envelope.attempts;
    this.#ledger.settle(job, ...outcomeFrom(envelope, job));
    this.#changed();
  }

  readonly #listener: LineListener = {
    holds: (id) => this.#outstanding.get(id) !== undefined,
    started: (id) => void Object.assign(this.#outstanding.get(id) ?? {}, { startedAt: now() }),
    waits: (id) => void Object.assign(this.#outstanding.get(id) ?? {}, { startedAt: undefined }),
    progress: (id, progress) => passProgress(this.#outstanding.get(id)?.job, progress),
    ended: (id, envelope) => this.#ended(id, envelope),
    lost: (id) => (this.#outstanding.get(id)?.job.verdict ? this.#giveUp(id) : this.#returned(id)),
    failed: (error) => this.#break(error),
  };
}
