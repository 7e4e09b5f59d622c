// Runs in the keeper: its handle on a boss in a child process, which can be respawned or upgraded.
import type { SendHandle } from 'node:child_process';
import { existsSync } from 'node:fs';
import { type Exit, UsageError } from '../../core/errors.js';
import { Child } from '../../os/child.js';
import { Deadline } from '../../process/deadline.js';
import { inheritedExecArgv } from '../../process/inheritance.js';
import { describeExit } from '../../process/worker-handle.js';
import { formatDuration, now } from '../../util/clock.js';
import { PendingRequests } from '../../util/pending-requests.js';
import type { SocketHandle } from '../../wire/sockets.js';
import { sentence } from '../control/report.js';
import type { Boss, HandoverState, Release, Request, StopResult } from '../control/requests.js';
import type { Reply } from '../../os/control-socket.js';
import { withoutLoadedVariables } from '../env-files.js';
import type { ServiceLog } from '../log.js';
import type { Settings } from '../options.js';
import { realPathOf } from '../paths.js';
import { releaseExists } from '../release.js';
import type { Sockets } from '../sockets.js';
import { heartbeatFor } from '../supervisor/service-factory.js';

/** The environment variable that tells a spawned CLI process whether it is the keeper or the boss. */
export const ROLE = 'BOSSWORK_ROLE';

// The keeper keeps running its old version after an upgrade, so these messages may gain fields but never change.
export type ToBoss =
  | { type: 'socket'; key: string }
  | ({ type: 'start'; heartbeat: number } & HandoverState)
  | { type: 'request'; id: number; request: Request };
export type ToKeeper =
  /** With a handle, the socket was bound. Without one, it was closed. */
  | { type: 'socket'; key: string }
  | { type: 'hello' | 'beat' | 'upgrade' }
  /** Whether the old boss's workers should wait in reserve. */
  | { type: 'standby'; on: boolean }
  /** A generation has become the current one. */
  | { type: 'release'; release: Release }
  | { type: 'started'; reply: Reply }
  | { type: 'reply'; id: number; reply: Reply }
  | { type: 'ended'; ending: StopResult };

/** The `started` message has no id, so it is treated as the reply to a first request that is never sent. */
const STARTUP_ID = 0;

export interface BossOptions {
  sockets: Sockets;
  log: ServiceLog;
  settings: Settings;
  /** Whether it is the current boss. One that is starting or being replaced must not close the keeper's sockets. */
  isActive(boss: Boss): boolean;
  onUpgradeRequest(): void;
  onStandbyRequest(on: boolean): void;
}

export class BossProcess implements Boss {
  /** Resolves when its workers are ready. */
  readonly started: Promise<unknown>;
  readonly ended: Promise<StopResult | undefined>;
  /** Describes how the process exited. Empty while it runs. */
  exitMessage = '';
  /** Why it could not start, if so. */
  startError: string | undefined;
  /** The last version of bosswork and the last release that have served, under this boss or the one that it replaces. */
  lastGood: { entry: string; release: Release } | undefined;
  readonly #entry: string;
  readonly #options: BossOptions;
  readonly #handover: HandoverState;
  readonly #child: Child;
  readonly #requests = new PendingRequests<Reply>(STARTUP_ID);
  readonly #heartbeatDeadline = new Deadline(() => this.#onHeartbeatTimeout());
  /** Requests held until the boss sends `hello`. */
  #queued: ToBoss[] | undefined = [];
  #result: StopResult | undefined;
  #exited = false;

  /**
   * Spawns this process's command line again, which runs whichever version is installed now. With `resume`, it runs that
   * version and release instead, as far as they still exist.
   */
  constructor(options: BossOptions, handover: HandoverState, resume?: BossProcess['lastGood']) {
    const release = resume && releaseExists(resume.release) ? resume.release : undefined;
    const entry = resume && existsSync(resume.entry) ? resume.entry : process.argv[1];
    this.#entry = realPathOf(entry);
    this.#options = options;
    this.#handover = { ...handover, release };
    this.started = this.#request(() => undefined);
    let end: (result: StopResult | undefined) => void;
    this.ended = new Promise((resolve) => (end = resolve));
    const { settings } = options;
    // A daemon's output must be logged instead of inherited.
    const output = settings.daemon ? 'pipe' : 'inherit';
    const { linkedCwd: cwd } = release?.paths ?? settings;
    const env = { ...process.env, ...withoutLoadedVariables(), PWD: cwd ?? realPathOf('.'), [ROLE]: 'boss' };
    this.#child = new Child(
      process.execPath,
      [...inheritedExecArgv(process.execArgv), entry, ...process.argv.slice(2)],
      { cwd, env, stdio: ['ignore', output, output, 'ipc'] },
      (exit, error) => {
        for (const sink of sinks) sink.end();
        this.#onExit(exit, error);
        end(this.#result);
      },
    );
    const sinks = (['stdout', 'stderr'] as const).map((stream) => options.log.capture({ boss: this.pid }, stream));
    sinks.forEach((sink, i) => this.#child.read(i + 1, (chunk) => sink.write(chunk)));
    this.#child.process.on('message', (message, handle) =>
      this.#receive(message as ToKeeper, handle as unknown as SocketHandle),
    );
    this.#heartbeatDeadline.set(now() + Math.max(settings.startTimeout, settings.heartbeatTimeout));
  }

  get pid(): number {
    return this.#child.pid;
  }

  perform(request: Request): Promise<unknown> {
    return this.#request((id) => {
      if (this.#exited)
        this.#requests.resolve(id, {
          ok: false,
          error: `${this.exitMessage} It is being started again. To do that now, use \`ctl restart\`.`,
        });
      else if (this.#queued) this.#queued.push({ type: 'request', id, request });
      else this.#send({ type: 'request', id, request });
    });
  }

  kill(): void {
    this.#child.signal('SIGKILL', 'group');
  }

  async #request(send: (id: number) => void): Promise<unknown> {
    const reply = await this.#requests.request(send);
    if (!reply.ok) throw new UsageError(reply.error);
    return reply.value;
  }

  #send(message: ToBoss, handle?: SocketHandle): void {
    this.#child.process.send(message, handle as unknown as SendHandle, () => undefined);
  }

  #receive(message: ToKeeper, handle: SocketHandle | undefined): void {
    const { sockets, settings } = this.#options;
    const heartbeat = heartbeatFor(settings.heartbeatTimeout);
    if (message.type === 'beat') this.#heartbeatDeadline.set(now() + heartbeat + settings.heartbeatTimeout);
    if (message.type === 'release') this.lastGood = { entry: this.#entry, release: message.release };
    if (message.type === 'started' && !message.reply.ok) this.startError = message.reply.error;
    if (message.type === 'started') this.#requests.resolve(STARTUP_ID, message.reply);
    if (message.type === 'reply') this.#requests.resolve(message.id, message.reply);
    if (message.type === 'ended') this.#result = message.ending;
    if (message.type === 'standby') this.#options.onStandbyRequest(message.on);
    if (message.type === 'upgrade') this.#options.onUpgradeRequest();
    if (message.type === 'socket' && handle) sockets.adopt(message.key, handle);
    if (message.type === 'socket' && !handle && this.#options.isActive(this)) sockets.drop(message.key);
    if (message.type !== 'hello') return;
    for (const [key, socket] of sockets.all) this.#send({ type: 'socket', key }, socket);
    this.#send({ type: 'start', heartbeat, ...this.#handover });
    for (const queued of this.#queued ?? []) this.#send(queued);
    this.#queued = undefined;
  }

  #onHeartbeatTimeout(): void {
    this.exitMessage = `The boss had no heartbeat for ${formatDuration(this.#options.settings.heartbeatTimeout)}, and was killed.`;
    this.kill();
  }

  #onExit(exit: Exit, error: Error | undefined): void {
    this.#exited = true;
    this.#heartbeatDeadline.set(Infinity);
    if (this.startError) this.exitMessage ||= `The boss could not start. ${sentence(this.startError)}`;
    this.exitMessage ||= error?.message ?? `The boss ${describeExit(exit)}.`;
    this.#requests.resolveAll({ ok: false, error: this.exitMessage });
  }
}
