// Runs in the boss: the way of jobs with `reads`, `writes` or `after` to the backlog. A job claims its outputs, waits for
// its dependencies, and has its files compared with the journal. Then it is resumed, or runs.
import type { JobError, JobResult } from '../../core/result.js';
import { OutputClaims } from '../../files/output-claims.js';
import type { SavedOutcome } from '../../journal/resume-policy.js';
import { now } from '../../util/clock.js';
import { Deque } from '../../util/deque.js';
import { Heap } from '../../util/heap.js';
import type { Needs, PoolJob } from '../queue/job.js';
import { Dependencies } from './dependencies.js';
import { type FileContext, fileContextOf, outputsOf } from './file-context.js';
import type { IncrementalHost } from './host.js';
import { JobFiles } from './job-files.js';
import { hasSavedStamps } from './unchanged.js';

/** How many jobs are checked at once. */
const WINDOW = 16;
/** Milliseconds of checking, after which signals and the workers get a turn. */
const TIME_SLICE = 10;

interface Check {
  job: PoolJob;
  /** When the job was ready, on the monotonic clock. */
  since: number;
  priority: number;
  heapIndex: number;
  isOver: boolean;
  saved: SavedOutcome | undefined;
}

export class IncrementalJobs {
  readonly #host: IncrementalHost;
  readonly #context: FileContext;
  readonly #dependencies: Dependencies;
  /** In the order added, so that the later of two jobs is the one that fails. */
  readonly #unclaimed = new Deque<PoolJob>();
  readonly #ready = new Heap<Check>((a, b) => (a.priority - b.priority || b.job.order - a.job.order) > 0);
  /** Jobs leave in the order that their checks began. */
  readonly #checking = new Deque<Check>();
  #isScheduled = false;
  #turnAt = now();

  constructor(host: IncrementalHost) {
    this.#host = host;
    this.#context = fileContextOf(host);
    this.#dependencies = new Dependencies(
      (id) => host.recordOf(id),
      (job) => this.#onReady(job),
    );
  }

  add(job: PoolJob): void {
    if (job.settings.needs?.writes.length) this.#unclaimed.push(job);
    this.#dependencies.add(job);
    this.#schedule();
  }

  onRecord(job: PoolJob, record: JobResult): void {
    this.#dependencies.onRecord(job, record);
  }

  onFailed(job: PoolJob): void {
    this.#dependencies.onFailed(job);
  }

  #onReady(job: PoolJob): void {
    const { priority } = job.settings;
    this.#ready.place({ job, since: now(), priority, heapIndex: -1, isOver: false, saved: undefined });
    this.#schedule();
  }

  #schedule(): void {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    process.nextTick(() => this.#advance());
  }

  #advance(): void {
    for (let count = 0; ; count++) {
      if (count % 16 === 0 && now() - this.#turnAt > TIME_SLICE)
        return void setImmediate(() => ((this.#turnAt = now()), this.#advance()));
      const next = this.#ready.first;
      if (this.#unclaimed.length > 0) this.#claim(this.#unclaimed.shift() as PoolJob);
      else if (this.#checking.first?.isOver) this.#release(this.#checking.shift() as Check);
      else if (next && this.#checking.length < WINDOW) this.#start(next);
      else break;
    }
    this.#isScheduled = false;
  }

  /** Calls of `exec()` are no run, so each is only kept from the protected files. */
  #claims(): OutputClaims {
    const { claims, settings } = this.#context;
    return this.#host.group.isRun ? claims : new OutputClaims(settings.protectedFiles);
  }

  #claim(job: PoolJob): void {
    if (this.#host.group.isQuiet || job.forcedError) return;
    try {
      this.#claims().claim(job.id, outputsOf(job, this.#context.settings));
    } catch (error) {
      job.markFailed(error as JobError);
    }
  }

  #start(check: Check): void {
    this.#ready.remove(check);
    this.#checking.push(check);
    const fail = (error: unknown): void => check.job.markFailed(error as JobError);
    let pending: Promise<void> | undefined;
    try {
      pending = this.#check(check);
    } catch (error) {
      fail(error);
    }
    check.isOver = !pending;
    void pending?.catch(fail).then(() => ((check.isOver = true), this.#schedule()));
  }

  /** Returns a promise only if it has to wait, which a job whose files are unchanged does not. */
  #check(check: Check): Promise<void> | undefined {
    const { job } = check;
    const { needs } = job.settings;
    if (job.forcedError || this.#host.group.isQuiet) return undefined;
    if (!needs) return void (check.saved = this.#host.savedOutcomeOf(job));
    const journal = this.#host.journal();
    const after = needs.after.length > 0 && journal ? this.#dependencies.hashFor(job) : undefined;
    const line = journal?.saved.preparedOf(job.id) ? undefined : journal?.saved.lastAttemptOf(job.id);
    if (line?.status === 'done' && hasSavedStamps(needs, line, this.#context.settings.folder)) {
      (job.extras ??= {}).state = { reads: line.reads, writes: line.writes, after };
      if ((check.saved = this.#host.savedOutcomeOf(job))) return undefined;
    }
    return this.#checkFiles(check, needs, after);
  }

  #checkFiles(check: Check, needs: Needs, after: string | undefined): Promise<void> | undefined {
    const { job, since } = check;
    if (needs.writes.length > 0) this.#claims().claimLinked(job.id, outputsOf(job, this.#context.settings));
    const files = new JobFiles(job, needs, this.#context, after);
    const decide = (): Promise<void> | undefined => {
      check.saved = this.#host.savedOutcomeOf(job);
      if (check.saved) return undefined;
      if (needs.after.length > 0) this.#dependencies.attachValues(job);
      return files.prepareToRun();
    };
    return files.takeState(since)?.then(decide) ?? decide();
  }

  #release({ job, saved }: Check): void {
    this.#host.resumeOrRun(job, saved);
  }
}
