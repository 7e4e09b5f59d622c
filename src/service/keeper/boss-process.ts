// Runs in the keeper: a boss that is a process of its own, so that it can be started again or upgraded.
import type { SendHandle } from 'node:child_process';
import { formatDuration, now } from '../../util/clock.js';
import { type Exit, UsageError } from '../../core/errors.js';
import { Child } from '../../os/child.js';
import { Deadline } from '../../process/deadline.js';
import { inheritedExecArgv } from '../../process/inheritance.js';
import { describeExit } from '../../process/worker-handle.js';
import type { SocketHandle } from '../../wire/sockets.js';
import type { ServiceLog } from '../log.js';
import type { Boss, StopResult, Reply, Request, HandoverState } from '../control/requests.js';
import { heartbeatFor } from '../supervisor/service-factory.js';
import type { Sockets } from '../sockets.js';

/** Tells a process of the command which part it plays. */
export const ROLE = 'BOSSWORK_ROLE';

// The keeper stays at its version while bosses are upgraded, so these may gain fields but never change.
export type ToBoss =
  | { type: 'socket'; key: string }
  | ({ type: 'start'; heartbeat: number } & HandoverState)
  | { type: 'request'; id: number; request: Request };
export type ToKeeper =
  /** With a handle it was bound, and without one closed. */
  | { type: 'socket'; key: string }
  | { type: 'hello' | 'beat' | 'upgrade' }
  | { type: 'started'; reply: Reply }
  | { type: 'reply'; id: number; reply: Reply }
  | { type: 'ended'; ending: StopResult };

export interface BossOptions {
  sockets: Sockets;
  log: ServiceLog;
  heartbeatTimeout: number;
  startTimeout: number;
  /** Whether there is no stderr worth writing to. */
  detached: boolean;
  upgrade(): void;
}

export class BossProcess implements Boss {
  /** Resolves when its workers are ready. */
  readonly started: Promise<unknown>;
  readonly ended: Promise<StopResult | undefined>;
  /** Whether its sockets are the service's. Those of a boss on trial or on its way out must not close any. */
  inCharge = false;
  /** How it died, if it did. */
  death = '';
  readonly #options: BossOptions;
  readonly #succession: HandoverState;
  readonly #child: Child;
  readonly #waiting = new Map<number, (reply: Reply) => void>();
  readonly #silence = new Deadline(() => this.#stuck());
  /** Requests that came before it could listen. */
  #early: ToBoss[] | undefined = [];
  #lastId = 0;
  #ending: StopResult | undefined;
  #gone = false;

  /** Runs the command line of this process again, with whatever version is installed there now. */
  constructor(options: BossOptions, succession: HandoverState) {
    this.#options = options;
    this.#succession = succession;
    this.started = this.#expect(0);
    let end: (ending: StopResult | undefined) => void;
    this.ended = new Promise((resolve) => (end = resolve));
    const output = options.detached ? 'pipe' : 'inherit';
    this.#child = new Child(
      process.execPath,
      [...inheritedExecArgv(process.execArgv), ...process.argv.slice(1)],
      { env: { ...process.env, [ROLE]: 'boss' }, stdio: ['ignore', output, output, 'ipc'] },
      (exit, error) => {
        for (const sink of sinks) sink.end();
        this.#onExit(exit, error);
        end(this.#ending);
      },
    );
    const sinks = (['stdout', 'stderr'] as const).map((stream) => options.log.capture({ boss: this.pid }, stream));
    sinks.forEach((sink, i) => this.#child.read(i + 1, (chunk) => sink.write(chunk)));
    this.#child.process.on('message', (message, handle) =>
      this.#receive(message as ToKeeper, handle as unknown as SocketHandle),
    );
    this.#silence.set(now() + Math.max(options.startTimeout, options.heartbeatTimeout));
  }

  get pid(): number {
    return this.#child.pid;
  }

  perform(request: Request): Promise<unknown> {
    const id = ++this.#lastId;
    const reply = this.#expect(id);
    if (this.#gone) this.#waiting.get(id)?.({ ok: false, error: `${this.death} It is being started again.` });
    else if (this.#early) this.#early.push({ type: 'request', id, request });
    else this.#send({ type: 'request', id, request });
    return reply;
  }

  kill(): void {
    this.#child.signal('SIGKILL', 'group');
  }

  #expect(id: number): Promise<unknown> {
    return new Promise((resolve, reject) =>
      this.#waiting.set(id, (reply) => {
        this.#waiting.delete(id);
        if (reply.ok) resolve(reply.value);
        else reject(new UsageError(reply.error));
      }),
    );
  }

  #send(message: ToBoss, handle?: SocketHandle): void {
    this.#child.process.send(message, handle as unknown as SendHandle, () => undefined);
  }

  #receive(message: ToKeeper, handle: SocketHandle | undefined): void {
    const { sockets, heartbeatTimeout } = this.#options;
    const heartbeat = heartbeatFor(heartbeatTimeout);
    if (message.type === 'beat') this.#silence.set(now() + heartbeat + heartbeatTimeout);
    if (message.type === 'started') this.#waiting.get(0)?.(message.reply);
    if (message.type === 'reply') this.#waiting.get(message.id)?.(message.reply);
    if (message.type === 'ended') this.#ending = message.ending;
    if (message.type === 'upgrade') this.#options.upgrade();
    if (message.type === 'socket' && handle) sockets.adopt(message.key, handle);
    if (message.type === 'socket' && !handle && this.inCharge) sockets.drop(message.key);
    if (message.type !== 'hello') return;
    for (const [key, socket] of sockets.all) this.#send({ type: 'socket', key }, socket);
    this.#send({ type: 'start', heartbeat, ...this.#succession });
    for (const early of this.#early ?? []) this.#send(early);
    this.#early = undefined;
  }

  #stuck(): void {
    this.death = `The boss had no heartbeat for ${formatDuration(this.#options.heartbeatTimeout)}, and was killed.`;
    this.kill();
  }

  #onExit(exit: Exit, error: Error | undefined): void {
    this.#gone = true;
    this.#silence.set(Infinity);
    this.death ||= error?.message ?? `The boss ${describeExit(exit)}.`;
    for (const answer of this.#waiting.values()) answer({ ok: false, error: this.death });
  }
}
