// Runs in the boss: the transport to a worker that is a persistent shell. Each command runs in a subshell, which forks
// a small process where a spawn would fork the boss. The shell reads code on stdin and replies with a line on file
// descriptor 3.
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import type { Exit } from '../core/errors.js';
import { Child } from '../os/child.js';
import { ProcessTree } from '../os/posix/process-tree.js';
import { reaper } from '../os/posix/reaper.js';
import { Session } from '../os/posix/session.js';
import type { Transport, TransportListener } from '../process/transport.js';
import { now, Timer } from '../util/clock.js';
import { decode, encode, encodeError } from '../wire/codec.js';
import { toError } from '../wire/error-classes.js';
import type { FromWorker, Lease, ToWorker } from '../wire/messages.js';
import { withRawBytes } from './bytes.js';
import { Fifo } from './fifo.js';
import { Leftovers, PIDS_VARIABLE } from './leftovers.js';
import type { CommandOutput, ShellFactory } from './shell-factory.js';
import { Spool } from './spool.js';
import { quote } from './template.js';

const STREAMS = ['stdout', 'stderr'] as const;
/** Milliseconds before a command's output is streamed, and between checks that it still is. */
const FOLLOW_AFTER = 5;
const FOLLOW_AGAIN = 200;
/** Milliseconds that a command's background processes get to end on TERM, before its worker is replaced. */
const LEFTOVER_GRACE = 200;
/** The most milliseconds between checks that a command's process substitutions have ended. */
const SUBSTITUTION_POLL = 20;
/** The exit status of a command that TERM has ended. */
const TERMINATED = 143;

interface Command {
  id: number;
  seq: number;
  startedAt: number;
  began: number;
  spools: Spool[];
  aborted: boolean;
  /** Whether the shell may have read it. */
  sent: boolean;
  hadLeftovers?: boolean;
  succeeded?: () => void;
}

export class ShellTransport implements Transport {
  readonly receivingResult = false;
  readonly tree: ProcessTree;
  readonly #factory: ShellFactory;
  readonly #listener: TransportListener;
  readonly #folder = mkdtempSync(join(resolve(tmpdir()), 'bosswork-'));
  readonly #unwatchFolder = reaper.watchPath(this.#folder);
  readonly #child: Child;
  readonly #fifos: Fifo[] = [];
  readonly #timer = new Timer(() => this.#tick());
  #leftovers: Leftovers | undefined;
  /** Opened for the first command that has process substitutions. */
  #pids: Fifo | undefined;
  #tick = (): void => undefined;
  #slot = 0;
  #command: Command | undefined;
  #unread: number | undefined;
  #emitted = 0;

  constructor(factory: ShellFactory, listener: TransportListener) {
    this.#factory = factory;
    this.#listener = listener;
    this.tree = new ProcessTree(factory.killDetached);
    this.#child = new Child(
      factory.shell.path,
      factory.shell.args,
      {
        stdio: ['pipe', 'ignore', 'ignore', 'pipe'],
        env: factory.environment.variables,
        group: new Session(this.tree),
      },
      (exit, error) => this.#onExit(exit, error),
    );
    this.#child.readLines(3, (line) => this.#onLine(line));
    this.#child.pipe(0)?.on('error', () => this.#command && (this.#command.sent = false));
    for (const code of factory.environment.setup) this.#write(code);
    // Here and below, `command` passes over a function of the same name that bash has imported.
    // A trap that does nothing keeps the shell alive through TERM, and unlike an ignored signal is not inherited.
    // PIPE comes once the boss is gone, and would end the shell before it has removed its folder.
    this.#write(`trap : TERM INT PIPE; trap ${quote(`command rm -rf ${quote(this.#folder)}`)} EXIT`);
    this.#write(`${PIDS_VARIABLE}=${this.#path('pids')}`);
    this.#write(
      `command mkfifo ${this.#path('stdout')} ${this.#path('stderr')} ${this.#path('pids')} || exit; command echo loaded >&3`,
    );
  }

  get pid(): number {
    return this.#child.pid;
  }

  get reads(): number {
    return this.#child.reads + this.#emitted;
  }

  send(message: ToWorker): void {
    if (message.type === 'lease') this.#start(message);
    if (message.type === 'stop') this.#write('trap - EXIT; exit 0');
    if (message.type === 'setup') {
      this.#slot = message.slot;
      this.#write('command echo ready >&3');
    }
    if (message.type === 'abort' && message.seq === this.#command?.seq) {
      this.#command.aborted = true;
      void this.#child.signalAll('SIGTERM');
    }
  }

  neverRead(seq: number): boolean {
    return seq === this.#unread;
  }

  signal(signal: NodeJS.Signals, whom: 'worker' | 'group'): void {
    this.#child.signal(signal, whom);
  }

  kill(): void {
    this.#child.kill();
  }

  #path(name: string): string {
    return quote(join(this.#folder, name));
  }

  #write(code: string): boolean {
    const pipe = this.#child.pipe(0);
    if (!pipe?.writable) return false;
    pipe.write(withRawBytes(`${code}\n`));
    return true;
  }

  #emit(message: FromWorker): void {
    this.#emitted++;
    this.#listener.message(message);
  }

  #after(delay: number, tick: () => void): void {
    this.#tick = tick;
    this.#timer.start(delay);
  }

  #onLine(line: string): void {
    if (line === 'ready') return this.#emit({ type: 'ready' });
    if (line !== 'loaded') return this.#onCommandExit(Number(line));
    try {
      STREAMS.forEach((name, i) =>
        this.#fifos.push(new Fifo(join(this.#folder, name), (chunk) => this.#command?.spools[i].write(chunk))),
      );
      this.#leftovers = new Leftovers(this.pid, () => this.#pids?.drain());
      this.#emit({ type: 'loaded' });
    } catch (error) {
      this.#emit({ type: 'fault', payload: encodeError(error) });
      this.send({ type: 'stop' });
    }
  }

  #start({ seq, jobs: [{ id, data }] }: Lease): void {
    if (!existsSync(join(this.#folder, 'stdout'))) {
      // Something has cleaned the temporary folder, so the job goes to a new shell.
      return this.#after(
        0,
        () => (this.#emit({ type: 'retiring', reason: 'retire' }), this.#emit({ type: 'dropped', seq })),
      );
    }
    const spools = STREAMS.map(() => new Spool(this.#factory.spoolFolder));
    const command: Command = { id, seq, startedAt: Date.now(), began: now(), spools, aborted: false, sent: false };
    this.#command = command;
    this.#factory.discardOutput(id);
    try {
      const { template, ...own } = this.#factory.prepare(decode(data));
      this.#factory.watcher?.onAttempt(id, own.data, spools);
      const job = { id, slot: this.#slot, ...own };
      const input = template.input(job);
      if (input !== undefined) writeFileSync(join(this.#folder, 'stdin'), input);
      const stdin = input === undefined ? '/dev/null' : this.#path('stdin');
      const streams = `<${stdin} >${this.#path('stdout')} 2>${this.#path('stderr')} 3>&-`;
      const { code, succeeded } = template.script(job);
      command.succeeded = succeeded;
      if (template.reportsPids)
        this.#pids ??= new Fifo(join(this.#folder, 'pids'), (chunk) => this.#leftovers?.addPids(chunk));
      const subshell = `(exec ${streams}; ${this.#factory.prelude}${this.#factory.environment.wrap(code)})`;
      command.sent = this.#write(`${this.#leftovers?.beforeNext ?? ''}${subshell}; command echo $? >&3`);
      this.#after(FOLLOW_AFTER, () => this.#follow());
    } catch (error) {
      this.#after(0, () => this.#reportResult(null, toError(error)));
    }
  }

  #follow(): void {
    for (const fifo of this.#fifos) fifo.follow();
    this.#pids?.follow();
    this.#after(FOLLOW_AGAIN, () => this.#follow());
  }

  /** The command's own process has ended. */
  #onCommandExit(exitCode: number, delay = 1): void {
    const command = this.#command;
    if (!command || !this.#leftovers) return;
    if (!command.aborted && this.#leftovers.awaitSubstitutions()) {
      for (const fifo of this.#fifos) fifo.follow();
      const next = Math.min(delay * 1.5, SUBSTITUTION_POLL);
      return this.#after(delay, () => this.#onCommandExit(command.aborted ? TERMINATED : exitCode, next));
    }
    const closed = this.#drain();
    command.hadLeftovers = this.#leftovers.end(!closed) && !command.aborted;
    // What ignores its TERM, or holds the output open from another session, ends with the shell.
    if (command.hadLeftovers || !closed) this.tree.forced = true;
    this.tree.spawned({ detached: [], jobEnd: { at: now(), lastPid: this.#leftovers.lastPid } });
    if (closed && !command.hadLeftovers) this.#reportResult(exitCode);
    else this.#awaitLeftovers(exitCode, now() + LEFTOVER_GRACE);
  }

  /** Reads pending output. Returns whether every writer has closed the pipes. */
  #drain(): boolean {
    return this.#fifos.map((fifo) => fifo.drain()).every(Boolean);
  }

  /** Runs after leftover processes were sent TERM. The job ends once every writer has closed its pipes. */
  #awaitLeftovers(exitCode: number, deadline: number): void {
    const command = this.#command;
    if (!command) return;
    const closed = this.#drain();
    // After an abort, `killTimeout` bounds the wait instead.
    const late = now() >= deadline;
    // After KILL, wait one more grace period at most: a process that we may not signal never exits.
    const remain = command.hadLeftovers && this.#leftovers?.remain(late) && now() < deadline + LEFTOVER_GRACE;
    if (remain || (!closed && (!late || command.aborted)))
      return this.#after(2, () => this.#awaitLeftovers(exitCode, deadline));
    if (!closed) this.#emit({ type: 'retiring', reason: 'retire' });
    command.hadLeftovers ||= !closed && this.#factory.killDetached;
    this.#reportResult(exitCode);
  }

  #close(command: Command, exitCode: number | null): CommandOutput {
    this.#timer.stop();
    for (const fifo of this.#fifos) fifo.unfollow();
    this.#pids?.unfollow();
    this.#command = undefined;
    const [stdout, stderr] = command.spools.map((spool) => spool.end(exitCode !== 0 && this.#factory.shouldSpill));
    return { stdout, stderr, exitCode };
  }

  #reportResult(exitCode: number | null, startError?: Error): void {
    const command = this.#command;
    if (!command) return;
    const { id, seq, startedAt, began, spools, aborted } = command;
    const output = this.#close(command, exitCode);
    const error =
      startError ??
      spools[0].error ??
      spools[1].error ??
      (exitCode === 0 ? undefined : commandError(exitCode, this.#factory));
    if (command.hadLeftovers) this.#factory.onLeftovers?.(id, error !== undefined);
    if (error || aborted) this.#factory.saveOutput(id, output);
    else command.succeeded?.();
    const payload = error ? encodeError(error) : encode(output);
    this.#emit({ type: error ? 'failed' : 'done', seq, startedAt, duration: now() - began, payload });
  }

  #onExit(exit: Exit, error: Error | undefined): void {
    const command = this.#command;
    if (command) {
      for (const fifo of this.#fifos) fifo.drain();
      if (!command.sent) this.#unread = command.seq;
      this.#factory.saveOutput(command.id, this.#close(command, null));
    }
    for (const fifo of this.#fifos) fifo.close();
    this.#pids?.close();
    this.#leftovers?.close();
    rmSync(this.#folder, { recursive: true, force: true });
    this.#unwatchFolder();
    this.#listener.onExit(exit, error);
  }
}

function commandError(exitCode: number | null, { missingFunctions }: ShellFactory): Error {
  const advice = missingFunctions.length > 0 ? '. An exported function needs --shell bash' : '';
  const hint = exitCode === 127 ? `, which means that a program was not found${advice}` : '';
  const error = Object.assign(new Error(`The command exited with status ${exitCode}${hint}.`), {
    code: 'ERR_COMMAND_FAILED',
  });
  error.name = 'CommandError';
  error.stack = `${error.name}: ${error.message}`;
  return error;
}
