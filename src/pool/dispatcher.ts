// Runs in the boss: hands the backlog to the crew. Whatever happens only calls `changed`; one `pump` then acts on it.
import { KeepAlive, now } from '../clock.js';
import { PoolClosedError } from '../errors.js';
import { Crew } from '../process/crew.js';
import type { WorkerKind } from '../process/link.js';
import { onProcess } from '../process/listeners.js';
import { Pacer } from '../process/pacer.js';
import { checkForPause } from '../process/pauses.js';
import type { Reporter } from '../process/reporter.js';
import type { Worker } from '../process/worker.js';
import type { JobError } from '../result.js';
import { sizeOf } from '../wire/codec.js';
import { Backlog } from './backlog.js';
import type { Engine, Lane, PoolJob } from './job.js';
import { LEASE_BYTES, LeaseSize, WORKER_BYTES } from './lease-size.js';
import { Ledger } from './ledger.js';
import { Lessee, type Lessor } from './lessee.js';
import type { DispatchSettings } from './options.js';
import { prestartReplacements } from './prestart.js';
import type { Activity, PoolStats } from './stats.js';
import { Watchdog } from './watchdog.js';

const slotsUpTo = (size: number): number[] => Array.from({ length: size }, (_, i) => i + 1);

export class Dispatcher implements Engine {
  readonly crew: Crew<Lessee>;
  /** Called when no worker can start. It must stop every lane. */
  onCannotStart: (error: Error) => void = () => undefined;
  beforeDispatch: () => void = () => undefined;
  readonly #settings: DispatchSettings;
  readonly #kind: WorkerKind;
  readonly #backlog = new Backlog();
  readonly #ledger: Ledger;
  readonly #lessees = new Set<Lessee>();
  readonly #leaseSize = new LeaseSize();
  readonly #watchdog = new Watchdog(this.#lessees, () => this.#changed());
  readonly #keepAlive = new KeepAlive();
  readonly #jobPacer: Pacer | undefined;
  readonly #spawnPacer: Pacer | undefined;
  #mode: 'running' | 'paused' | 'closing' = 'running';
  #pumpDue = false;
  /** Whether `ready()` has asked for workers that are there before the jobs, so that one that dies is replaced at once. */
  #warm = false;
  #shorthanded = false;
  #idle = 0;
  #onDrained: (() => void) | undefined;
  #unhook: (() => void) | undefined;

  constructor(settings: DispatchSettings, kind: WorkerKind, reporter: Reporter) {
    const { workers, rateLimit, spawnInterval, retryDelay } = settings;
    const changed = (): void => this.#changed();
    const pump = (): void => this.#pump();
    this.#settings = settings;
    this.#kind = kind;
    this.#ledger = new Ledger(this.#backlog, retryDelay, reporter.logger, changed);
    this.#backlog.useSlots(slotsUpTo(workers));
    // A job starts a moment after it is sent, and that moment varies. The margin keeps the starts within the limit too.
    this.#jobPacer =
      rateLimit && new Pacer(rateLimit.count, rateLimit.interval + Math.min(10, rateLimit.interval / 25), pump);
    this.#spawnPacer = spawnInterval < Infinity ? new Pacer(1, spawnInterval, pump) : undefined;
    const lessor: Lessor = {
      settings,
      changed,
      tried: (job, outcome, value) => this.#ledger.tried(job, outcome, value),
      // The last one first, so that each finds its place at the front.
      returned: (jobs) => jobs.reverse().forEach((job) => this.#ledger.returned(job)),
      observe: (duration, jobs) => this.#leaseSize.observe(duration, jobs),
      hasJobFor: (slot) => this.#mode !== 'paused' && this.#backlog.peek(slot) !== undefined,
      proven: () => this.crew.noteProof(),
      lost: (worker) => this.#lost(worker as Worker<Lessee>),
    };
    this.crew = new Crew<Lessee>(workers, kind, settings, reporter, {
      changed,
      assign: (worker) => this.#hire(new Lessee(worker, lessor)),
      wants: (slot, starting) => this.#wants(slot, starting),
      maySpawn: () => this.#spawnPacer?.pass() ?? true,
      cannotStart: (error) => this.onCannotStart(error),
    });
  }

  get width(): number {
    return this.crew.size;
  }

  get readAhead(): number {
    return Math.max(16, this.crew.size * 4, Math.min(this.crew.size * 4 * this.#leaseSize.full, 8192));
  }

  submit(job: PoolJob): void {
    this.#ledger.enter(job);
    this.#changed();
  }

  withdraw(lane: Lane): void {
    this.#ledger.withdraw(lane);
    this.#changed();
  }

  abort(job: PoolJob, error: JobError): void {
    if (job.state === 'settled') return;
    job.condemn(error);
    if (job.state === 'leased') for (const lessee of this.#lessees) lessee.abort(job);
    else this.#ledger.cancel(job);
    this.#changed();
  }

  abortAll(error: (job: PoolJob) => JobError): void {
    for (const lessee of this.#lessees) for (const job of lessee.leases.jobs) this.abort(job, error(job));
    void this.crew.retireAll('abort');
    for (const worker of this.crew.workers) {
      worker.killDescendantsAtExit();
      worker.killAfter(this.#settings.killTimeout);
    }
  }

  async rest(): Promise<void> {
    this.#warm = false;
    this.crew.unpledge();
    await this.crew.disband('close');
  }

  async close(): Promise<void> {
    this.#mode = 'closing';
    this.crew.unpledge(new PoolClosedError('The pool was closed before its workers were ready.'));
    this.#changed();
    if (this.#ledger.open > 0) await new Promise<void>((resolve) => (this.#onDrained = resolve));
    await this.rest();
    this.#watchdog.stop();
    this.#keepAlive.dispose();
  }

  ready(): Promise<void> {
    this.#warm = true;
    for (const slot of slotsUpTo(this.crew.size)) this.crew.pledge(slot);
    return this.crew.filled();
  }

  async restart(): Promise<void> {
    const slots = [...this.crew.slots.keys()];
    const retired = this.crew.retireAll('restart');
    for (const slot of slots) this.crew.pledge(slot);
    await Promise.all([retired, this.crew.filled()]);
  }

  resize(size: number): void {
    this.crew.resize(size);
    this.#backlog.useSlots(slotsUpTo(size));
    this.#changed();
  }

  setPaused(paused: boolean): void {
    if (this.#mode !== 'closing') this.#mode = paused ? 'paused' : 'running';
    this.#changed();
  }

  /** Freezes the workers and all that they spawned while `during` runs. That time counts against no deadline. */
  async suspend(during: () => void): Promise<void> {
    const signalAll = async (signal: NodeJS.Signals): Promise<void> => {
      for (const { link } of this.crew.workers) link.signal(signal, 'group');
      await Promise.all(this.crew.workers.flatMap(({ link }) => link.tree?.signalOtherGroups(signal) ?? []));
    };
    checkForPause();
    // STOP, since the kernel discards TSTP for a group that has no terminal.
    await signalAll('SIGSTOP');
    during();
    checkForPause(true);
    await signalAll('SIGCONT');
  }

  stats(): PoolStats {
    const { open, counts, waitTimes, runTimes } = this.#ledger;
    const running = [...this.#lessees].filter((lessee) => lessee.busy).length;
    const times = { waitTime: waitTimes.percentiles(), runTime: runTimes.percentiles() };
    return { waiting: open - running, running, ...counts, workersStarted: this.crew.started, ...times };
  }

  activity(): Activity[] {
    const busy = [...this.#lessees].flatMap(({ worker: { slot }, leases: { head }, elapsed }) =>
      head ? { slot, id: head.id, data: head.shownData(), elapsed } : [],
    );
    return busy.sort((a, b) => a.slot - b.slot);
  }

  #hire(lessee: Lessee): Lessee {
    this.#lessees.add(lessee);
    // A script that ends without `close()` still gives its workers their `teardown`.
    this.#unhook ??= onProcess('beforeExit', () => void this.rest());
    return lessee;
  }

  #lost({ duty, slot, reason, wasReady }: Worker<Lessee>): void {
    this.#lessees.delete(duty);
    const unplanned = wasReady && (reason === 'crash' || reason === 'timeout');
    if (unplanned && this.#warm && this.#mode !== 'closing') this.crew.pledge(slot);
    if (this.#lessees.size > 0) return;
    this.#unhook?.();
    this.#unhook = undefined;
  }

  #wants(slot: number, starting: number): boolean {
    if (this.#mode === 'paused') return false;
    return this.#backlog.hasBound(slot) || (this.#idle === 0 && this.#backlog.unbound > starting);
  }

  /** On the next tick, so that all jobs that one stretch of code adds, or one read answers, are seen together. */
  #changed(): void {
    if (this.#pumpDue) return;
    this.#pumpDue = true;
    process.nextTick(this.#pumpWhenDue);
  }

  readonly #pumpWhenDue = (): void => {
    this.#pumpDue = false;
    this.#pump();
  };

  #pump(): void {
    this.#ledger.settleStillborn();
    this.#ledger.file();
    this.beforeDispatch();
    if (this.crew.shorthanded !== this.#shorthanded) this.#rebindKeys();
    if (this.#mode !== 'paused' && this.#backlog.size > 0) this.#dispatch();
    else this.#jobPacer?.cancel();
    this.crew.reconcile();
    if (this.#backlog.size === 0 && !this.crew.owesWorkers) this.#spawnPacer?.cancel();
    if (this.#settings.jobsPerWorker < Infinity && this.#mode !== 'paused' && this.#kind.batches && !this.#spawnPacer) {
      prestartReplacements(this.crew, this.#backlog, this.#leaseSize.mean);
    }
    if (this.#settings.idleTimeout < Infinity && this.#ledger.open === 0) this.crew.dropSpares();
    this.#watchdog.arm();
    this.#keepAlive.set(this.#ledger.open > 0);
    if (this.#ledger.open === 0) this.#onDrained?.();
  }

  /** Keyed jobs must not wait for a slot that cannot be filled. */
  #rebindKeys(): void {
    this.#shorthanded = this.crew.shorthanded;
    const filled = [...this.crew.slots.values()].filter(({ wasReady }) => wasReady).map(({ slot }) => slot);
    this.#backlog.useSlots(this.#shorthanded && filled.length > 0 ? filled : slotsUpTo(this.crew.size));
  }

  #dispatch(): void {
    const batches = this.#kind.batches && !this.#jobPacer;
    this.#idle = 0;
    for (const lessee of this.#lessees) {
      if (!lessee.busy && lessee.worker.phase === 'serving' && !this.#lease(lessee, batches)) this.#idle++;
    }
    // The last jobs wait for whichever worker is free first, and go to the workers that are starting.
    if (!batches || !this.#leaseSize.quick || this.#backlog.unbound < this.crew.size) return;
    const time = now();
    for (const lessee of this.#lessees) {
      const { worker, leases } = lessee;
      if (worker.phase === 'serving' && lessee.takesAnother(time) && leases.bytes < WORKER_BYTES)
        this.#lease(lessee, true);
    }
  }

  /** Tells whether there was anything to give. */
  #lease(lessee: Lessee, batches: boolean): boolean {
    const { slot } = lessee.worker;
    const next = this.#backlog.peek(slot);
    if (!next || lessee.quota === 0) return false;
    if (next.verdict) {
      // Its turn to fail has come, once the jobs before it on this worker have ended.
      if (!lessee.busy) this.abort(next, next.verdict);
      return false;
    }
    if (this.#jobPacer?.pass() === false) return false;
    const most = Math.min(lessee.quota, batches ? this.#leaseSize.next(this.#backlog.unbound, this.crew.size) : 1);
    let room = Math.max(LEASE_BYTES, sizeOf(next.data));
    lessee.grant(this.#backlog.take(slot, most, (job) => (room -= sizeOf(job.data)) >= 0 && !job.verdict));
    return true;
  }
}
