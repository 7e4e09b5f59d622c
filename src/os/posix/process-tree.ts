// Runs in the boss: tracks what is needed to kill all descendants of one worker, and sends that to the reaper.
import { now, Timer } from '../../util/clock.js';
import type { Spawned } from '../../wire/messages.js';
import type { WorkerTree } from '../types.js';
import { Descendants, WORKER_IDS, type WorkerRecord } from './descendants.js';
import { statOf, TICK } from './proc.js';
import type { ProcessInfo, ProcessTable } from './process-table.js';
import { reaper } from './reaper.js';

/** The least milliseconds between two routine updates to the reaper. Its older record spares fewer daemons, never more. */
const UPDATE_INTERVAL = 50;
/** The list of detached children is cleared of dead ones when it reaches this length. */
const PRUNE_FROM = 16;

const randomId = (): string => Math.random().toString(36).slice(2, 12).padEnd(10, '0');

export class ProcessTree implements WorkerTree {
  /** Whether the worker was told to stop. If it then exits with 0, and was never `forced`, nothing is searched for. */
  stopping = false;
  forced = false;
  readonly #record: WorkerRecord;
  readonly #createdAt = now();
  readonly #throttle = new Timer(() => this.#update());
  /** Converts a time on the monotonic clock to the start time that a process from that moment has. */
  #toStartTime = (time: number): number => Math.floor((Date.now() - now() + time) / 1000);
  #jobStart = Infinity;
  /** What the reaper has been told of `#jobStart`, and when. */
  #reported = Infinity;
  #reportedAt = 0;
  /** What the worker has said at the end of a job, which holds once that job counts as finished. */
  #jobEnd: Spawned['jobEnd'];
  #search: Descendants | undefined;
  #closed = false;

  constructor(killDetached: boolean) {
    this.#record = { pid: 0, started: [0, 0], id: randomId() + randomId(), killDetached, detached: [], lastPid: 0 };
  }

  get pid(): number {
    return this.#record.pid;
  }

  /** The earliest start time that the worker can have. */
  get startTime(): number {
    return this.#record.started[0];
  }

  get jobHasSpawned(): boolean {
    return this.#jobEnd !== undefined;
  }

  /** The worker's environment, with its id added to those of any workers above this boss. */
  tagEnv(env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
    return { ...env, [WORKER_IDS]: [process.env[WORKER_IDS] ?? [], this.#record.id].flat().join() };
  }

  /** The worker has just been spawned. */
  start(pid: number): void {
    const time = now();
    const ticks = statOf(pid)?.startTime;
    if (ticks !== undefined) {
      // The two clocks agree unless the machine has slept. Otherwise this offset makes a job start early, never late.
      const agree = ticks * TICK <= time && this.#createdAt < (ticks + 1) * TICK;
      const offset = agree ? 0 : ticks * TICK - time;
      this.#toStartTime = (moment) => Math.floor((moment + offset) / TICK);
    }
    const [earliest, latest] = [this.#toStartTime(this.#createdAt) - 1, this.#toStartTime(time) + 1];
    Object.assign(this.#record, { pid, started: ticks === undefined ? [earliest, latest] : [ticks, ticks] });
    reaper.watch(pid, this.#record);
  }

  jobSent(time: number): void {
    if (time >= this.#jobStart) return;
    this.#jobStart = time;
    if (time < this.#reported) this.#update();
    else if (!this.#throttle.running) this.#throttle.start(UPDATE_INTERVAL);
  }

  jobFinished(next: number): void {
    const jobEnd = this.#jobEnd;
    this.#jobEnd = undefined;
    this.#jobStart = Math.max(next, jobEnd?.at ?? 0);
    if (jobEnd) this.#record.lastPid = jobEnd.lastPid;
    if (jobEnd && now() - this.#reportedAt > UPDATE_INTERVAL) this.#update();
    else if (!this.#throttle.running) this.#throttle.start(UPDATE_INTERVAL);
  }

  spawned({ detached, jobEnd }: Omit<Spawned, 'type'>): void {
    const record = this.#record;
    this.#jobEnd = jobEnd ?? this.#jobEnd;
    if (detached.length === 0) return;
    if (record.detached.length >= PRUNE_FROM) {
      record.detached = record.detached.filter(([pid, startTime]) => statOf(pid)?.startTime === startTime);
    }
    record.detached.push(...detached);
    this.#update();
    // One of them may be a daemon, so the reaper hears at once when this job has ended.
    this.#reportedAt = 0;
  }

  /** The processes that `kill` would end. */
  find(table: ProcessTable): ProcessInfo[] {
    return new Descendants(this.#current()).find(table);
  }

  /** Signals the processes that are outside the worker's process group. Daemons are spared. */
  async signalOtherGroups(signal: NodeJS.Signals): Promise<void> {
    await new Descendants(this.#current()).signal(signal, ({ group }) => group === this.#record.pid);
  }

  /** Kills the worker and all that it started. Daemons are spared. */
  kill(): Promise<void> {
    this.forced = true;
    return (this.#search ??= new Descendants(this.#current())).kill();
  }

  close(): void {
    this.#closed = true;
    this.#throttle.stop();
  }

  #current(): WorkerRecord {
    this.#record.jobStart = this.#jobStart < Infinity ? this.#toStartTime(this.#jobStart) : undefined;
    return this.#record;
  }

  #update(): void {
    if (this.#closed || this.#record.pid === 0) return;
    this.#reported = this.#jobStart;
    this.#reportedAt = now();
    reaper.watch(this.#record.pid, this.#current());
  }
}
