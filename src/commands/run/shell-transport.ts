// Runs in the boss: the transport to a worker that is a persistent shell. Each command runs in a subshell, which forks
// a small process where a spawn would fork the boss. The shell reads code on stdin and replies with a line on file
// descriptor 3.
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { codeOf, type Exit } from '../../core/errors.js';
import { Child } from '../../os/child.js';
import { trySignal } from '../../os/posix/descendants.js';
import { hasProc } from '../../os/posix/proc.js';
import { readTable, SESSION_VARIABLE } from '../../os/posix/process-table.js';
import { ProcessTree } from '../../os/posix/process-tree.js';
import { reaper } from '../../os/posix/reaper.js';
import { Session } from '../../os/posix/session.js';
import type { Transport, TransportListener } from '../../process/transport.js';
import { now, Timer } from '../../util/clock.js';
import { decode, encode, encodeError } from '../../codec/codec.js';
import { toError } from '../../codec/error-classes.js';
import type { FromWorker, Lease, ToWorker } from '../../wire/messages.js';
import { withRawBytes } from '../../util/bytes.js';
import { commandError, interruptedError, noStorageError } from './command-errors.js';
import { Fifo } from './fifo.js';
import { OPTIONS_VARIABLE, resetShell, restoreOptions } from './inherited-options.js';
import { type CommandEnd, FORGET_SIGNAL, InterruptionCheck, NOTE_SIGNALS, SIGNAL_VARIABLE } from './interruption.js';
import { JobProcess } from './job-process.js';
import { Leftovers, PIDS_VARIABLE, SWEEP_SIGNAL } from './leftovers.js';
import type { CommandOutcome, CommandOutput } from '../result.js';
import type { ShellCommand } from './shell-command.js';
import { Spool } from './spool.js';
import type { Spools } from './spools.js';
import { checkForRoom, StorageError, temporaryFolderError } from './storage-error.js';
import { quote } from '../template/template.js';

const STREAMS = ['stdout', 'stderr'] as const;
/** Milliseconds before a command's output is streamed, and between checks that it still is. */
const FOLLOW_AFTER = 5;
const FOLLOW_AGAIN = 200;
/** Milliseconds that a command's background processes get to end on TERM, before its worker is replaced. */
const LEFTOVER_GRACE = 200;
/** The most milliseconds between checks that a command's process substitutions have ended. */
const SUBSTITUTION_POLL = 20;
/** Milliseconds between two questions to the shell, while a signal may be on its way. */
const SIGNAL_POLL = 25;
/** The exit status of a command that TERM has ended. */
const TERMINATED = 143;

export interface ShellOptions {
  command: ShellCommand;
  spools: Spools;
  /** As the pool's option. */
  killDetached: boolean;
  /** Whether a command that counts as done never runs again. */
  savesOutcomes: boolean;
  /** A command that exits with this status backs off. */
  backOffStatus?: number;
  /** Called for each attempt that exits while processes that it started still run. Those are killed. */
  onLeftovers(id: number, failed: boolean): void;
}

interface Command {
  id: number;
  seq: number;
  startedAt: number;
  began: number;
  spools: Spool[];
  aborted: boolean;
  /** Whether the shell may have read it. */
  sent: boolean;
  /** Whether the shell has declined to start it. */
  isRefused?: boolean;
  code: string;
  /** The user's shell code in it. */
  source?: string;
  /** Set once it has ended with its process substitutions, and only the question of a signal is open. */
  end?: CommandEnd;
  /** The signal from outside that has interrupted it. */
  interruptedBy?: string;
  /** The milliseconds for which its result has waited for a signal. */
  waited: number;
  hadLeftovers?: boolean;
  succeeded?: () => void;
}

function makeFolder(): string {
  try {
    return mkdtempSync(join(resolve(tmpdir()), 'bosswork-'));
  } catch (cause) {
    throw temporaryFolderError(cause);
  }
}

export class ShellTransport implements Transport {
  readonly tree: ProcessTree;
  readonly #options: ShellOptions;
  readonly #onCannotContinue: (error: Error) => void;
  readonly #listener: TransportListener;
  readonly #folder = makeFolder();
  readonly #unwatchFolder = reaper.watchPath(this.#folder);
  readonly #child: Child;
  readonly #process: JobProcess;
  readonly #interruption: InterruptionCheck;
  readonly #fifos: Fifo[] = [];
  readonly #timer = new Timer(() => this.#tick());
  #leftovers: Leftovers | undefined;
  /** Opened for the first command that has process substitutions. */
  #pids: Fifo | undefined;
  #tick = (): void => undefined;
  #slot = 0;
  /** Code that stands directly before each command. */
  #prelude = '';
  #command: Command | undefined;
  /** That of the command that has just ended. */
  #output: CommandOutput | undefined;
  #unread: number | undefined;
  #emitted = 0;

  constructor(options: ShellOptions, listener: TransportListener, onCannotContinue: (error: Error) => void) {
    const { shell, environment } = options.command;
    this.#options = options;
    this.#onCannotContinue = onCannotContinue;
    this.#listener = listener;
    this.tree = new ProcessTree(options.killDetached);
    this.#child = new Child(
      shell.path,
      shell.args,
      {
        stdio: ['pipe', 'ignore', 'ignore', 'pipe'],
        env: environment.variables,
        group: new Session(this.tree),
      },
      (exit, error) => this.#onExit(exit, error),
    );
    this.#process = new JobProcess(options.command, this.#folder, options.spools.mergesStreams);
    this.#interruption = new InterruptionCheck(options.savesOutcomes);
    this.#child.readLines(3, (line) => this.#onLine(line));
    this.#child.pipe(0)?.on('error', () => this.#command && (this.#command.sent = false));
    for (const code of [resetShell(shell.builtin), ...environment.setup]) this.#write(code);
    // Here and below, `command` passes over a function of the same name that bash has imported.
    // PIPE comes once the boss is gone, and would end the shell before it has removed its folder.
    this.#write(`${NOTE_SIGNALS}; trap : PIPE ${SWEEP_SIGNAL}`);
    this.#write(`trap ${quote(`command rm -rf ${quote(this.#folder)}`)} EXIT`);
    this.#write(`${PIDS_VARIABLE}=${this.#path('pids')}`);
    if (!hasProc()) this.#write(`${shell.builtin} export ${SESSION_VARIABLE}=$$`);
    const fifos = [...STREAMS, 'pids'].map((name) => this.#path(name)).join(' ');
    this.#write(this.#reply(`options $${OPTIONS_VARIABLE}`));
    this.#write(`command mkfifo ${fifos}; ${this.#reply('loaded $?')}`);
  }

  /** The wait for a signal is no part of a job's `timeout`. */
  get receivingResult(): boolean {
    return this.#command?.end !== undefined;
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
      this.#write(this.#reply('ready'));
    }
    if (message.type === 'abort' && message.seq === this.#command?.seq) {
      this.#command.aborted = true;
      void this.#child.signalAll('SIGTERM');
    }
  }

  failureFields(): Pick<CommandOutcome, 'output'> {
    if (this.#output) this.#options.spools.onFailure();
    return { output: this.#output };
  }

  onRetry(last: CommandOutcome): void {
    if (last.output) this.#options.spools.releaseFailure(last.output, true);
    // The job ends with that outcome if the run stops before the retry has begun.
    last.output = undefined;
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

  /** Shell code that sends a line to `#onLine`. */
  #reply(words: string): string {
    return `${this.#options.command.shell.builtin} echo ${words} >&3`;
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
    const [type, value = '', signal] = line.split(' ') as [string, string?, string?];
    if (type === 'ready') this.#emit({ type: 'ready' });
    if (type === 'options') this.#prelude = this.#options.command.prelude + restoreOptions(value);
    if (type === 'loaded') this.#onLoaded(Number(value));
    if (type === 'exited') this.#onCommandExit(Number(value), signal);
    if (type === 'checked') this.#awaitSignal(signal, true);
    if (type === 'refused') this.#onRefusal(signal);
  }

  /** The shell has had a signal while it was idle. The boss's own may follow, and then no other shell gets the job. */
  #onRefusal(signal: string | undefined): void {
    const command = this.#command;
    if (!command) return;
    command.sent = false;
    command.isRefused = true;
    command.end = { code: '', exitCode: 0, duration: 0, signal };
    this.#awaitSignal(signal);
  }

  #onLoaded(status: number): void {
    try {
      if (status === 127) throw new Error('Commands need the program mkfifo. Add its folder to PATH.');
      if (status !== 0) throw checkForRoom(this.#folder) ?? temporaryFolderError(`mkfifo exited with status ${status}`);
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

  #start({ seq, jobs: [{ id, data, extra }] }: Lease): void {
    this.#output = undefined;
    // Something has cleaned the temporary folder.
    if (!existsSync(join(this.#folder, 'stdout'))) return this.#after(0, () => this.#giveBack(seq));
    const { shell } = this.#options.command;
    const { folder, watcher } = this.#options.spools;
    const spools = STREAMS.map(() => new Spool(folder, this.#onCannotContinue));
    const times = { startedAt: Date.now(), began: now(), waited: 0 };
    const command: Command = { id, seq, ...times, spools, aborted: false, sent: false, code: '' };
    this.#command = command;
    try {
      const { template, ...own } = this.#options.command.prepare(decode(data));
      watcher?.onAttempt(id, own.data, spools);
      const job = { id, slot: this.#slot, writes: extra?.writes, ...own };
      const input = template.input(job);
      const script = template.script(job, this.#prelude);
      const subshell = this.#process.codeFor(script, input);
      command.code = script.code;
      command.source = script.source;
      command.succeeded = script.succeeded;
      if (template.reportsPids)
        this.#pids ??= new Fifo(join(this.#folder, 'pids'), (chunk) => this.#leftovers?.addPids(chunk));
      const sweep = this.#leftovers?.isDeferred ? `${shell.builtin} kill -s ${SWEEP_SIGNAL} 0` : ':';
      const run = `${subshell}; ${this.#reply(`exited $? $${SIGNAL_VARIABLE}`)}`;
      command.sent = this.#write(
        `${sweep}; case $${SIGNAL_VARIABLE} in '') ${run};; *) ${this.#reply(`refused 0 $${SIGNAL_VARIABLE}`)};; esac`,
      );
      this.#after(FOLLOW_AFTER, () => this.#follow());
    } catch (error) {
      this.#after(0, () => {
        if (!(error instanceof StorageError)) return this.#reportResult(null, toError(error));
        this.#onCannotContinue(error);
        this.#giveBack();
      });
    }
  }

  /** Retires the shell, and leaves a job that it has not started to another. */
  #giveBack(seq = this.#command?.seq): void {
    if (seq === undefined) return;
    if (this.#command) this.#close(this.#command, null);
    this.#emit({ type: 'retiring', reason: 'retire' });
    this.#emit({ type: 'dropped', seq });
  }

  #follow(): void {
    for (const fifo of this.#fifos) fifo.follow();
    this.#pids?.follow();
    this.#after(FOLLOW_AGAIN, () => this.#follow());
  }

  /** The command's own process has ended. */
  #onCommandExit(exitCode: number, signal: string | undefined, delay?: number): void {
    const command = this.#command;
    if (!command) return;
    if (!command.aborted && this.#leftovers?.awaitSubstitutions()) {
      for (const fifo of this.#fifos) fifo.follow();
      const next = Math.min((delay ?? 1) * 1.5, SUBSTITUTION_POLL);
      return this.#after(delay ?? 1, () => this.#onCommandExit(command.aborted ? TERMINATED : exitCode, signal, next));
    }
    command.end = { code: command.code, exitCode, duration: now() - command.began, signal };
    // The signal may have come while only the substitutions ran.
    if (delay === undefined) this.#awaitSignal(signal);
    else this.#askForSignal();
  }

  /** An idle shell runs its traps only once it has read more code. */
  #askForSignal(): void {
    this.#write(`:; ${this.#reply(`checked 0 $${SIGNAL_VARIABLE}`)}`);
  }

  /** The shell has just told which signal it has had, if any. */
  #awaitSignal(signal: string | undefined, hasAsked = false): void {
    const command = this.#command;
    if (!command?.end) return;
    const { end } = command;
    end.signal = signal;
    if (hasAsked) command.waited = now() - command.began - end.duration;
    // The TERM of an abort or a timeout is the boss's own.
    const left = command.aborted ? 0 : this.#interruption.waitAfter(end) - command.waited;
    if (left >= 1) return this.#after(Math.min(left, SIGNAL_POLL), () => this.#askForSignal());
    if (left > 0) return this.#askForSignal();
    if (command.isRefused) return this.#giveBack();
    if (!command.aborted && this.#interruption.isInterrupted(end)) command.interruptedBy = signal;
    command.end = undefined;
    this.#endLeftovers(command, end);
  }

  #endLeftovers(command: Command, { exitCode, signal }: CommandEnd): void {
    if (!this.#leftovers) return;
    const closed = this.#drain();
    command.hadLeftovers = this.#leftovers.end(!closed, command.source ?? command.code) && !command.aborted;
    if (command.interruptedBy) this.#emit({ type: 'retiring', reason: 'retire' });
    // The shell is in the group, so it has noted the TERM that was meant for the leftovers.
    else if (signal || !this.#leftovers.isDeferred) this.#write(FORGET_SIGNAL);
    // What ignores its TERM, holds the output open from another session, or was not searched for, ends with the shell.
    if (command.hadLeftovers || !closed || !this.#leftovers.findsAll) this.tree.forced = true;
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
    if (!closed && !hasProc()) this.#killOtherSessions();
    command.hadLeftovers ||= !closed && this.#options.killDetached;
    this.#reportResult(exitCode);
  }

  /** ps does not show which process holds the output open, and once the job has ended each would pass for a daemon. */
  #killOtherSessions(): void {
    for (const { pid, session } of this.tree.find(readTable())) if (session !== this.pid) trySignal(pid, 'SIGKILL');
  }

  #close(command: Command, exitCode: number | null): CommandOutput {
    this.#timer.stop();
    for (const fifo of this.#fifos) fifo.unfollow();
    this.#pids?.unfollow();
    this.#command = undefined;
    const [stdout, stderr] = command.spools.map((spool) =>
      spool.end(exitCode !== 0 && this.#options.spools.shouldSpill),
    );
    return { stdout, stderr, exitCode };
  }

  #reportResult(exitCode: number | null, startError?: Error): void {
    const command = this.#command;
    if (!command) return;
    const { id, seq, startedAt, began, waited, aborted } = command;
    const output = (this.#output = this.#close(command, exitCode));
    const error = startError ?? this.#errorOf(command, exitCode);
    if (command.hadLeftovers) this.#options.onLeftovers(id, error !== undefined);
    if (!error && !aborted) command.succeeded?.();
    if (!aborted && exitCode === this.#options.backOffStatus && codeOf(error) === 'ERR_COMMAND_FAILED')
      this.#emit({ type: 'backOff', seq, delay: 0 });
    const payload = error ? encodeError(error) : encode(output);
    this.#emit({ type: error ? 'failed' : 'done', seq, startedAt, duration: now() - began - waited, payload });
  }

  #errorOf({ spools, interruptedBy, aborted }: Command, exitCode: number | null): Error | undefined {
    if (interruptedBy) return interruptedError(interruptedBy, this.#interruption.bossIsSignalled);
    const lost = spools[0].error ?? spools[1].error;
    if (lost) return lost instanceof StorageError ? noStorageError(lost) : lost;
    if (exitCode === 0) return undefined;
    // Commands, and the shell for a here-document, write temporary files of their own.
    const full = aborted ? undefined : checkForRoom(this.#folder);
    if (!full) return commandError(exitCode, this.#options.command.missingFunctions);
    this.#onCannotContinue(full);
    return noStorageError(full);
  }

  #onExit(exit: Exit, error: Error | undefined): void {
    const command = this.#command;
    if (command) {
      for (const fifo of this.#fifos) fifo.drain();
      if (!command.sent) this.#unread = command.seq;
      this.#output = this.#close(command, null);
    }
    for (const fifo of this.#fifos) fifo.close();
    this.#pids?.close();
    this.#leftovers?.close();
    this.#interruption.close();
    rmSync(this.#folder, { recursive: true, force: true });
    this.#unwatchFolder();
    this.#listener.onExit(exit, error);
  }
}
