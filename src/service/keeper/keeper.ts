// The keeper is a service's master process. It holds the pid file, the control socket and the listening sockets, and
// forwards requests to the current boss. Until the first upgrade, that boss may run in this same process.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { messageOf, UsageError } from '../../core/errors.js';
import { loadPackage } from '../../core/installation.js';
import { reaper } from '../../os/posix/reaper.js';
import { KeepAlive, now, Timer } from '../../util/clock.js';
import {
  type Boss,
  type HandoverState,
  type Request,
  type Status,
  statusOf,
  type StopResult,
} from '../control/requests.js';
import { listenForSignals } from '../control/signals.js';
import type { ServiceLog } from '../log.js';
import type { Settings } from '../options.js';
import type { Sockets } from '../sockets.js';
import { crashesAfter, respawnDelayAfter } from '../supervisor/respawn-policy.js';
import type { Supervisor } from '../supervisor/supervisor.js';
import { BossProcess } from './boss-process.js';
import { OldBosses } from './old-bosses.js';
import { acquireRunFiles } from './run-files.js';
import { SystemdNotifier } from './systemd.js';
import { setTitleAndUmask } from './title.js';

/** Milliseconds that a boss gets to exit after a `kill` request, before it is sent SIGKILL. */
const KILL_TIMEOUT = 3000;

export class Keeper {
  /** Resolves when the service has stopped and the pid file and the control socket are removed. */
  readonly ended: Promise<StopResult>;
  readonly systemd: SystemdNotifier;
  readonly #settings: Settings;
  readonly #log: ServiceLog;
  readonly #sockets: Sockets;
  /** Every boss that has not ended. During an upgrade there are two. */
  readonly #bosses = new Set<Boss>();
  readonly #oldBosses = new OldBosses();
  readonly #respawnTimer = new Timer(() => this.#respawnBoss());
  readonly #keepAlive = new KeepAlive();
  readonly #cleanups: (() => unknown)[] = [];
  #boss: Boss | undefined;
  /** Resolves when the newest boss has started or failed to start. */
  #bossStartup: Promise<unknown> | undefined;
  /** An upgrade that has not begun yet. Further upgrade requests are merged into it. */
  #nextUpgrade: Promise<{ drained: Promise<void> }> | undefined;
  #scale: HandoverState['scale'];
  #upgradeError: string | undefined;
  #crashes = 0;
  #killed = 0;
  #failure: Error | undefined;
  #stopping = false;
  #stopRequested = false;
  #resolveEnded: (result: Promise<StopResult>) => void = () => undefined;

  constructor(settings: Settings, log: ServiceLog, sockets: Sockets) {
    this.#settings = settings;
    this.#log = log;
    this.#sockets = sockets;
    this.systemd = new SystemdNotifier(log);
    this.ended = new Promise((resolve) => (this.#resolveEnded = resolve));
    // The error is reported by whoever waits for the end, or as a process warning.
    this.ended.catch(() => undefined);
  }

  /** Resolves when the first workers are ready. Without `inProcess`, it spawns the boss as a child process. */
  async start(inProcess?: Supervisor): Promise<void> {
    const settings = this.#settings;
    const perform = (request: Request): Promise<unknown> => this.perform(request);
    try {
      setTitleAndUmask(settings, inProcess ? 'boss' : 'keeper', this.#log.isCli);
      this.#log.configure(settings);
      // The keeper may write its first log line after a deploy has deleted its release.
      if (!inProcess) loadPackage('pino');
      const removeListeners = listenForSignals(settings, this.#log, perform);
      // The CLI keeps its listeners until it exits, or a late signal would replace its exit status.
      if (!this.#log.isCli) this.#cleanups.push(removeListeners);
      this.#cleanups.push(await acquireRunFiles(settings, perform));
      if (this.#stopping) return void this.#close();
      this.#keepAlive.set(true);
      const boss = (this.#boss = inProcess ? this.#track(inProcess) : this.#spawn(false));
      const started = boss instanceof BossProcess ? boss.started : boss.start(settings);
      this.#bossStartup = started.catch(() => undefined);
      await started;
      this.systemd.ready();
    } catch (error) {
      if (this.#stopRequested) return;
      this.#stop();
      this.#closeIfNoBosses();
      await this.ended.catch(() => undefined);
      throw error;
    }
  }

  async perform(request: Request): Promise<unknown> {
    const { action } = request;
    if (action === 'stop' || action === 'kill') {
      this.#stopRequested = true;
      this.#stop(action);
      if (action === 'kill')
        new Timer(() => this.#bosses.forEach((boss) => boss instanceof BossProcess && boss.kill())).start(KILL_TIMEOUT);
      if (this.#boss) this.#closeIfNoBosses();
      return this.ended;
    }
    if (action === 'upgrade') {
      const { drained } = await this.systemd.reloading(() => (this.#nextUpgrade ??= this.#upgrade()));
      return request.wait === false ? undefined : drained;
    }
    if (action === 'restart' || action === 'reload') return this.systemd.reloading(() => this.#change(request));
    if (action === 'status') return this.#status();
    if (action === 'dump') return this.#requireBoss().perform(request);
    if (action === 'handOver' || action === 'standby')
      throw new UsageError(`Only the keeper may ask for ${action}. See \`bosswork ctl --help\`.`);
    return this.#change(request);
  }

  #requireBoss(): Boss {
    if (!this.#boss) throw new UsageError('The service is still starting. Try again in a moment.');
    return this.#boss;
  }

  async #status(): Promise<Status> {
    const boss = this.#requireBoss();
    const status = await this.#oldBosses.addToStatus(statusOf(boss));
    return {
      ...status,
      error: status.error ?? this.#upgradeError,
      keeper: boss instanceof BossProcess ? process.pid : undefined,
    };
  }

  /** Passes a request to the boss that will keep running: it waits out an upgrade, and revives a dead boss at once. */
  async #change(request: Request, deadBoss?: BossProcess): Promise<unknown> {
    const { action } = request;
    await this.#bossStartup;
    // If the last good release no longer starts, a restart is the way to another.
    const followsLinks = action === 'restart' && deadBoss?.startError !== undefined;
    if (this.#respawnTimer.running) this.#respawnBoss(followsLinks);
    await this.#bossStartup;
    const boss = this.#requireBoss();
    const rereads = action === 'reload' || action === 'restart';
    if (boss instanceof BossProcess && rereads) this.#log.configure(this.#settings);
    if (action === 'restart') this.#upgradeError = undefined;
    if (action === 'restart' && request.force) this.#oldBosses.kill();
    try {
      const value = await boss.perform(request);
      if (rereads || action === 'scale') await this.#saveScale();
      return value;
    } catch (error) {
      const hasDied = boss === this.#boss && boss instanceof BossProcess && boss.exitMessage !== '';
      if (!hasDied || !rereads || deadBoss || this.#stopping) throw error;
      await boss.ended;
      await nextTurn();
      return this.#change(request, boss);
    }
  }

  async #saveScale(): Promise<void> {
    const status = await statusOf(this.#requireBoss()).catch(() => undefined);
    if (status) this.#scale = { size: status.size, scaledFrom: status.scaledFrom };
  }

  #stop(action: 'stop' | 'kill' = 'stop'): void {
    this.#stopping = true;
    this.systemd.stopping();
    this.#respawnTimer.stop();
    this.#sockets.close();
    // Errors are reported through `boss.ended`.
    for (const boss of this.#bosses) boss.perform({ action }).catch(() => undefined);
  }

  #setStandby(on: boolean): void {
    // An older boss refuses, and its workers keep serving.
    this.#boss?.perform({ action: 'standby', on }).catch(() => undefined);
  }

  #spawn(takesOver: boolean, resume?: BossProcess['lastGood']): BossProcess {
    const options = {
      sockets: this.#sockets,
      log: this.#log,
      settings: this.#settings,
      isActive: (boss: Boss) => boss === this.#boss,
      onUpgradeRequest: () => void this.perform({ action: 'upgrade' }).catch(() => undefined),
      onStandbyRequest: (on: boolean) => this.#setStandby(on),
    };
    return this.#track(new BossProcess(options, { takesOver, scale: this.#scale }, resume));
  }

  #track<Kind extends Boss>(boss: Kind): Kind {
    const startedAt = now();
    this.#bosses.add(boss);
    const onError = (error: Error): StopResult => ((this.#failure = error), { killed: 0 });
    void boss.ended.catch(onError).then((result) => {
      this.#bosses.delete(boss);
      this.#oldBosses.delete(boss);
      if (boss === this.#boss && result && !this.#stopping) this.#stop();
      if (this.#stopping) this.#killed += result?.killed ?? 1;
      else if (boss === this.#boss && boss instanceof BossProcess) this.#onBossExit(boss, now() - startedAt);
      this.#closeIfNoBosses();
    });
    return boss;
  }

  #onBossExit({ pid, exitMessage }: BossProcess, lifetime: number): void {
    this.#crashes = crashesAfter(this.#crashes, lifetime);
    const delay = respawnDelayAfter(this.#crashes, this.#settings.respawnDelay);
    this.#log.error({ boss: pid, delay, reason: exitMessage }, 'boss will be started again');
    this.#respawnTimer.start(delay);
  }

  #respawnBoss(followsLinks = false): void {
    // An upgrade is starting a boss already.
    if (this.#bosses.size > this.#oldBosses.size) return void this.#respawnTimer.start(this.#settings.respawnDelay);
    this.#respawnTimer.stop();
    const lastGood = this.#boss instanceof BossProcess ? this.#boss.lastGood : undefined;
    const boss = (this.#boss = this.#spawn(false, followsLinks ? undefined : lastGood));
    boss.lastGood = lastGood;
    this.#bossStartup = boss.started.catch(async (error: unknown) => {
      this.#log.error({ reason: messageOf(error) }, 'boss failed to start');
      await boss.ended;
    });
  }

  /** Resolves once the new boss serves. */
  async #upgrade(): Promise<{ drained: Promise<void> }> {
    await this.#bossStartup;
    this.#nextUpgrade = undefined;
    const replaced = this.#replaceBoss();
    this.#upgradeError = undefined;
    this.#bossStartup = replaced.catch((error: unknown) => {
      this.#upgradeError = `The last upgrade failed. ${messageOf(error)}`;
      this.#log.error({ reason: messageOf(error) }, 'upgrade failed');
    });
    const old = await replaced;
    if (this.#bosses.has(old)) this.#oldBosses.add(old);
    const ended = Promise.allSettled([old.perform({ action: 'handOver' }), old.ended]);
    return { drained: ended.then(() => this.#log.info({}, 'upgrade done')) };
  }

  /** Resolves with the old boss, once the new one is active. */
  async #replaceBoss(): Promise<Boss> {
    if (!this.#log.isCli) throw new UsageError('Only `bosswork serve` can upgrade its boss. Restart this script.');
    if (this.#settings.workers === 0)
      throw new UsageError('A service with 0 workers cannot upgrade its boss. Stop it and start it again.');
    const old = this.#boss;
    if (!old || this.#stopping) throw new UsageError('The service is starting or stopping. Try again once it runs.');
    const next = this.#spawn(true);
    await next.started.catch((error: unknown) => {
      this.#setStandby(false);
      throw error;
    });
    if (this.#stopping) throw new UsageError('The service was stopped before the upgrade was done.');
    this.#respawnTimer.stop();
    this.#boss = next;
    setTitleAndUmask(this.#settings, 'keeper', true);
    return old;
  }

  #closeIfNoBosses(): void {
    if (this.#stopping && this.#bosses.size === 0) this.#close();
  }

  #close(): void {
    const close = async (): Promise<StopResult> => {
      await Promise.all([reaper.close(), this.systemd.sent]);
      for (const cleanup of this.#cleanups.splice(0).reverse()) cleanup();
      this.#keepAlive.dispose();
      this.#log.close();
      if (this.#failure) throw this.#failure;
      return { killed: this.#killed };
    };
    const result = close();
    this.#resolveEnded(result);
    result.catch(() => undefined);
  }
}
