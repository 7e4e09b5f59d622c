// The lasting part of a service: it holds the pid file, the control socket and the listening sockets, and passes
// requests to the boss of the moment. At first that may be this same process.
import { KeepAlive, now, Timer } from '../../util/clock.js';
import { messageOf, UsageError } from '../../core/errors.js';
import { reaper } from '../../os/posix/reaper.js';
import { BossProcess } from './boss-process.js';
import type { ServiceLog } from '../log.js';
import type { Settings } from '../options.js';
import { setTitleAndUmask, acquireRunFiles } from './premises.js';
import type { Boss, StopResult, Request, Status, HandoverState } from '../control/requests.js';
import { listenForSignals } from '../control/signals.js';
import type { Sockets } from '../sockets.js';
import { crashesAfter, respawnDelayAfter } from '../supervisor/respawn-policy.js';

/** Milliseconds that a boss gets to obey `kill`. */
const KILL_TIME = 3000;

export class Keeper {
  /** Resolves when all is over, and the pid file and the control socket are gone. */
  readonly ended: Promise<StopResult>;
  readonly #settings: Settings;
  readonly #log: ServiceLog;
  readonly #sockets: Sockets;
  /** Every boss that has not ended. During an upgrade there are two. */
  readonly #bosses = new Set<Boss>();
  readonly #respawn = new Timer(() => this.#revive());
  readonly #keepAlive = new KeepAlive();
  readonly #undo: (() => unknown)[] = [];
  #boss: Boss | undefined;
  /** Resolves when the first boss, or the latest one on trial, has started or failed to. */
  #trial: Promise<unknown> | undefined;
  /** An upgrade that has not begun yet. Later ones join it. */
  #nextUpgrade: Promise<void> | undefined;
  #scale: HandoverState['scale'];
  #crashes = 0;
  #killed = 0;
  #failure: Error | undefined;
  #stopping = false;
  #askedToStop = false;
  #end: (ending: Promise<StopResult>) => void = () => undefined;

  constructor(settings: Settings, log: ServiceLog, sockets: Sockets) {
    this.#settings = settings;
    this.#log = log;
    this.#sockets = sockets;
    this.ended = new Promise((resolve) => (this.#end = resolve));
  }

  /** Resolves when the first workers are ready. Without a boss of its own, it starts one as a process. */
  async start(own?: { boss: Boss; start(): Promise<void> }): Promise<void> {
    const settings = this.#settings;
    const perform = (request: Request): Promise<unknown> => this.perform(request);
    try {
      setTitleAndUmask(settings, own ? 'boss' : 'keeper', this.#log.isCli);
      this.#log.configure(settings);
      const unlisten = listenForSignals(settings, this.#log, perform);
      // The command listens to its end, or a late signal would take the place of its exit status.
      if (!this.#log.isCli) this.#undo.push(unlisten);
      this.#undo.push(await acquireRunFiles(settings, perform));
      if (this.#stopping) return void this.#finish();
      this.#keepAlive.set(true);
      if (own) this.#appoint(this.#follow(own.boss));
      const started = own ? own.start() : this.#appoint(this.#spawn(false)).started;
      this.#trial = started.catch(() => undefined);
      await started;
    } catch (error) {
      if (this.#askedToStop) return;
      this.#stop();
      this.#finishIfAlone();
      await this.ended.catch(() => undefined);
      throw error;
    }
  }

  async perform(request: Request): Promise<unknown> {
    const { action } = request;
    if (action === 'stop' || action === 'kill') {
      this.#askedToStop = true;
      this.#stop(action);
      if (action === 'kill')
        new Timer(() => this.#bosses.forEach((boss) => boss instanceof BossProcess && boss.kill())).start(KILL_TIME);
      if (this.#boss) this.#finishIfAlone();
      return this.ended;
    }
    if (action === 'upgrade') return (this.#nextUpgrade ??= this.#upgradeInTurn());
    // A change must reach the boss that stays.
    if (action !== 'status' && action !== 'dump') await this.#trial;
    if (!this.#boss || action === 'handOver') throw new UsageError('The service is not ready for that yet.');
    const isKept = this.#boss instanceof BossProcess;
    if (isKept && (action === 'reload' || action === 'restart')) this.#log.configure(this.#settings);
    if (action === 'restart' && request.force) this.#killPredecessors();
    const value = await this.#boss.perform(request);
    if (action === 'scale' || action === 'reload' || action === 'restart') await this.#noteScale();
    return isKept && action === 'status' ? { ...(value as Status), keeper: process.pid } : value;
  }

  async #noteScale(): Promise<void> {
    const status = (await this.#boss?.perform({ action: 'status' }).catch(() => undefined)) as Status | undefined;
    if (status) this.#scale = { size: status.size, scaledFrom: status.scaledFrom };
  }

  #killPredecessors(): void {
    for (const boss of this.#bosses)
      if (boss !== this.#boss) boss.perform({ action: 'handOver', force: true }).catch(() => undefined);
  }

  #stop(action: 'stop' | 'kill' = 'stop'): void {
    this.#stopping = true;
    this.#respawn.stop();
    this.#sockets.close();
    // What a boss makes of it shows in how it ends.
    for (const boss of this.#bosses) boss.perform({ action }).catch(() => undefined);
  }

  #appoint<Kind extends Boss>(boss: Kind): Kind {
    if (this.#boss instanceof BossProcess) this.#boss.inCharge = false;
    if (boss instanceof BossProcess) boss.inCharge = true;
    return (this.#boss = boss);
  }

  #spawn(takesOver: boolean): BossProcess {
    const { heartbeatTimeout, startTimeout, daemon: detached = false } = this.#settings;
    const upgrade = (): void => void this.perform({ action: 'upgrade' }).catch(() => undefined);
    const keeping = { sockets: this.#sockets, log: this.#log, heartbeatTimeout, startTimeout, detached, upgrade };
    return this.#follow(new BossProcess(keeping, { takesOver, scale: this.#scale }));
  }

  #follow<Kind extends Boss>(boss: Kind): Kind {
    const since = now();
    this.#bosses.add(boss);
    const failed = (error: Error): StopResult => ((this.#failure = error), { killed: 0 });
    void boss.ended.catch(failed).then((ending) => {
      this.#bosses.delete(boss);
      if (boss === this.#boss && ending && !this.#stopping) this.#stop();
      if (this.#stopping) this.#killed += ending?.killed ?? 1;
      else if (boss === this.#boss && boss instanceof BossProcess) this.#onExit(boss, now() - since);
      this.#finishIfAlone();
    });
    return boss;
  }

  #onExit({ pid, death }: BossProcess, lifetime: number): void {
    this.#crashes = crashesAfter(this.#crashes, lifetime);
    const delay = respawnDelayAfter(this.#crashes, this.#settings.respawnDelay);
    this.#log.error({ boss: pid, delay, reason: death }, 'boss will be started again');
    this.#respawn.start(delay);
  }

  #revive(): void {
    if (this.#bosses.size > 0) return void this.#respawn.start(this.#settings.respawnDelay);
    const { started } = this.#appoint(this.#spawn(false));
    started.catch((error: unknown) => this.#log.error({ reason: messageOf(error) }, 'boss failed to start'));
  }

  async #upgradeInTurn(): Promise<void> {
    await this.#trial;
    this.#nextUpgrade = undefined;
    const replaced = this.#replaceBoss();
    this.#trial = replaced.catch((error: unknown) => this.#log.error({ reason: messageOf(error) }, 'upgrade failed'));
    const old = await replaced;
    await Promise.allSettled([old.perform({ action: 'handOver' }), old.ended]);
    this.#log.info({}, 'upgrade done');
  }

  /** Resolves with the old boss, once the new one is in charge. */
  async #replaceBoss(): Promise<Boss> {
    if (!this.#log.isCli) throw new UsageError('Only `bosswork serve` can upgrade its boss. Restart this script.');
    if (this.#settings.workers === 0) throw new UsageError('A service with 0 workers cannot upgrade its boss.');
    const old = this.#boss;
    if (!old || this.#stopping) throw new UsageError('The service is not running.');
    const next = this.#spawn(true);
    await next.started;
    if (this.#stopping) throw new UsageError('The service was stopped before the upgrade was done.');
    this.#respawn.stop();
    this.#appoint(next);
    setTitleAndUmask(this.#settings, 'keeper', true);
    return old;
  }

  #finishIfAlone(): void {
    if (this.#stopping && this.#bosses.size === 0) this.#finish();
  }

  #finish(): void {
    const finish = async (): Promise<StopResult> => {
      await reaper.close();
      for (const undo of this.#undo.splice(0).reverse()) undo();
      this.#keepAlive.dispose();
      this.#log.close();
      if (this.#failure) throw this.#failure;
      return { killed: this.#killed };
    };
    const ending = finish();
    this.#end(ending);
    ending.catch(() => undefined);
  }
}
