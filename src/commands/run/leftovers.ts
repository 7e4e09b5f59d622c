// Runs in the boss: handles the processes that remain in a shell's session after a command exits. It waits for process
// substitutions, and sends TERM to the rest.
import { trySignal } from '../../os/posix/descendants.js';
import { SessionWatcher, isRunning, listSession, type ProcessEntry } from '../../os/posix/session-members.js';
import { now } from '../../util/clock.js';
import { eachLine } from '../../util/lines.js';
import { FEATURES } from '../template/features.js';
import type { Shell } from './shell.js';

/** The shell variable that names the pipe for the pids of process substitutions. */
export const PIDS_VARIABLE = '_bosswork_pids';

const ZSH_TELLS_PID = { probe: 'zmodload zsh/system; : <(:); [ "${sysparams[procsubstpid]}" -gt 0 ] && echo y' };

/**
 * Follows each process substitution, and expands to nothing. `wait` would miss those that a pipeline or a subshell has
 * started, since they are no children of the command's shell. Empty if the shell does not tell the pid.
 */
export function pidReport(shell: Shell): string {
  const print = shell.isZsh
    ? 'builtin zmodload zsh/system; builtin echo ${sysparams[procsubstpid]}'
    : 'command echo $!';
  const isKnown = shell.has(shell.isZsh ? ZSH_TELLS_PID : FEATURES.substitutionPid);
  return isKnown ? `$(set -- $?; ${print} >>"$${PIDS_VARIABLE}"; exit $1)` : '';
}

/** Milliseconds of waiting for substitutions before other processes are signalled, and between later rounds. */
const END_OTHERS_AFTER = 100;
const END_OTHERS_AGAIN = 1000;

/** Ends a process as TERM does. A shell that sent TERM to its own group could not tell that from one from outside. */
export const SWEEP_SIGNAL = 'USR2';

/** An `&` that is no part of `&&`, `|&` or a redirection. A wrong yes costs only a search, so quoting is ignored. */
const STARTS_BACKGROUND = /(?<![&<>|])&(?![&>])/;

const watcher = new SessionWatcher();

/** The members that are neither in `roots` nor descendants of those. */
function outside(members: ProcessEntry[], roots: Set<number>): ProcessEntry[] {
  const parents = new Map(members.map(({ pid, parent }) => [pid, parent]));
  return members.filter(({ pid }) => {
    let each: number | undefined = pid;
    for (let steps = 0; each !== undefined && steps <= members.length; steps++, each = parents.get(each)) {
      if (roots.has(each)) return false;
    }
    return true;
  });
}

export class Leftovers {
  readonly #leader: number;
  readonly #readPids: () => void;
  readonly #substitutions = new Set<number>();
  /** Processes that survived the TERM of an earlier command, and do not count against this one. */
  #earlier = new Set<number>();
  #endOthersAt: number | undefined;
  /** What got TERM in the last round, and gets KILL in the next. */
  #signalled = new Set<number>();
  #found = false;
  #termDeferred = false;

  /** `readPids` drains the pid pipe into `addPids`. */
  constructor(leader: number, readPids: () => void) {
    this.#leader = leader;
    this.#readPids = readPids;
    watcher.watch(leader);
  }

  /**
   * Whether the last `end` has sent no TERM, because the process group looked empty. The shell then sends it
   * `SWEEP_SIGNAL` before the next command. That avoids waking the shell, and still ends a process that was forked
   * during the check.
   */
  get isDeferred(): boolean {
    return this.#termDeferred;
  }

  /** The newest pid at the last `end`. */
  get lastPid(): number {
    return watcher.lastPid;
  }

  readonly addPids = eachLine((line) => /^[1-9]\d*$/.test(line) && this.#substitutions.add(Number(line)));

  /** Whether a process substitution still runs. To be called until none does. */
  awaitSubstitutions(): boolean {
    this.#readPids();
    if (this.#substitutions.size === 0) return false;
    for (const pid of this.#substitutions) if (!isRunning(pid, this.#leader)) this.#substitutions.delete(pid);
    // One that has just ended may have started another.
    this.#readPids();
    this.#endOthersAt ??= now() + END_OTHERS_AFTER;
    if (now() >= this.#endOthersAt) this.#endOthers();
    return this.#substitutions.size > 0;
  }

  /** Whether `end` finds all leftovers. Without /proc a search runs ps, which takes too long to do after every command. */
  get findsAll(): boolean {
    return watcher.isCheap;
  }

  /** Sends TERM to the processes that the command left running. Returns whether there were any. */
  end(outputIsOpen: boolean, source: string): boolean {
    const watched = watcher.members(this.#leader);
    const members = watched ?? (outputIsOpen || STARTS_BACKGROUND.test(source) ? listSession(this.#leader) : []);
    const found = this.#found || (members.length > 0 && outside(members, this.#earlier).length > 0);
    this.#termDeferred = watched?.length === 0 && !outputIsOpen;
    if (!this.#termDeferred) trySignal(-this.#leader, 'SIGTERM');
    for (const { pid, group } of members) if (group !== this.#leader) trySignal(pid, 'SIGTERM');
    if (members.length + this.#earlier.size > 0) this.#earlier = new Set(members.map(({ pid }) => pid));
    this.#substitutions.clear();
    this.#signalled.clear();
    this.#endOthersAt = undefined;
    this.#found = false;
    return found;
  }

  /** Whether any process that got TERM at `end` still runs. With `kill`, those get KILL. */
  remain(kill: boolean): boolean {
    const watched = watcher.members(this.#leader);
    if (!watched && !kill && [...this.#earlier].some((pid) => isRunning(pid, this.#leader))) return true;
    const members = watched ?? listSession(this.#leader);
    if (kill) for (const { pid } of members) trySignal(pid, 'SIGKILL');
    return members.length > 0;
  }

  close(): void {
    watcher.forget(this.#leader);
  }

  /** A substitution may be reading from a background process, as in `server > >(tee log) &`, and would never end. */
  #endOthers(): void {
    const members = listSession(this.#leader);
    // After the listing, so that every substitution in it whose parent has ended is known.
    this.#readPids();
    const others = outside(members, this.#substitutions);
    if (outside(others, this.#earlier).length > 0) this.#found = true;
    for (const { pid } of others) trySignal(pid, this.#signalled.has(pid) ? 'SIGKILL' : 'SIGTERM');
    this.#signalled = new Set(others.map(({ pid }) => pid));
    this.#endOthersAt = now() + END_OTHERS_AGAIN;
  }
}
