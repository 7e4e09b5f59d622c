// Runs in the boss: a child in a Job Object of its own, which every process that it starts is in too. Only the boss
// has a handle to that, so Windows kills them all when the boss ends, however it ends.
// libuv's own Job Object is not enough: it holds only direct children, and lets theirs break away.
import { type ChildProcess, spawn, type SpawnOptions } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Exit } from '../../core/errors.js';
import { now } from '../../util/clock.js';
import type { ProcessGroup, WorkerTree } from '../types.js';
import { api, checked, type Handle, withHandle } from './api.js';

const PROCESS_TERMINATE = 0x1;
const PROCESS_SET_QUOTA = 0x100;
const SILENT_BREAKAWAY_OK = 0x1000;
const KILL_ON_JOB_CLOSE = 0x2000;
/** JOBOBJECT_EXTENDED_LIMIT_INFORMATION and JOBOBJECT_BASIC_ACCOUNTING_INFORMATION, with the offset of one field. */
const LIMITS = { kind: 9, size: 144, limitFlags: 16 };
const ACCOUNTING = { kind: 1, size: 48, activeProcesses: 40 };

/** Milliseconds to wait for killed processes to end. One that waits for a driver can take forever. */
const KILL_WAIT = 1000;

/** The exit codes that stand for a signal: that of Node's abort(), and STATUS_CONTROL_C_EXIT. */
const SIGNALS: Partial<Record<number, NodeJS.Signals>> = { 134: 'SIGABRT', 0xc000013a: 'SIGINT' };

/** The Job Object knows the processes. Only whether a job has spawned any is left to note. */
class SpawnRecord implements WorkerTree {
  stopping = false;
  forced = false;
  jobHasSpawned = false;

  jobSent(): void {}

  jobFinished(): void {
    this.jobHasSpawned = false;
  }

  spawned({ jobEnd }: { jobEnd?: object }): void {
    if (jobEnd) this.jobHasSpawned = true;
  }

  async signalOtherGroups(): Promise<void> {}
}

export class JobObject implements ProcessGroup {
  readonly tree = new SpawnRecord();
  readonly #killDetached: boolean;
  #handle: Handle = 0;
  #child: ChildProcess | undefined;

  /** Without `killDetached`, only libuv's Job Object in the child holds what that starts. */
  constructor(killDetached: boolean) {
    this.#killDetached = killDetached;
  }

  spawn(command: string, args: string[], options: SpawnOptions): ChildProcess {
    this.#handle = checked('CreateJobObjectW', api().CreateJobObjectW(null, null));
    try {
      this.#setLimits();
      // Not `detached`: the child would have no console to print to, and each program that it starts would open a window.
      const child = (this.#child = spawn(command, args, { ...options, windowsHide: true }));
      // A worker loads no module before it is told to, which is after this.
      if (child.pid === undefined) this.#release();
      else this.#assign(child.pid);
      return child;
    } catch (error) {
      this.#release();
      for (const pipe of this.#child?.stdio ?? []) pipe?.destroy();
      throw error;
    }
  }

  /** Windows has no signals. Node would turn TERM and INT into a kill. */
  signal(signal: NodeJS.Signals): void {
    if (signal === 'SIGKILL') this.kill();
  }

  kill(): void {
    // Through Node first, so that the exit is reported as a kill.
    this.#child?.kill('SIGKILL');
    if (this.#handle) api().TerminateJobObject(this.#handle, 1);
  }

  async close(exit: Exit): Promise<Exit> {
    this.kill();
    const deadline = now() + KILL_WAIT;
    while (this.#activeProcesses() > 0 && now() < deadline) await sleep(2);
    this.#release();
    const signal = SIGNALS[exit.exitCode ?? 0];
    return signal ? { exitCode: null, signal } : exit;
  }

  #setLimits(): void {
    const limits = Buffer.alloc(LIMITS.size);
    limits.writeUInt32LE(KILL_ON_JOB_CLOSE | (this.#killDetached ? 0 : SILENT_BREAKAWAY_OK), LIMITS.limitFlags);
    checked('SetInformationJobObject', api().SetInformationJobObject(this.#handle, LIMITS.kind, limits, LIMITS.size));
  }

  /** The pid cannot have been reused, since libuv holds a handle to the process. */
  #assign(pid: number): void {
    try {
      withHandle(checked('OpenProcess', api().OpenProcess(PROCESS_SET_QUOTA | PROCESS_TERMINATE, 0, pid)), (child) =>
        checked('AssignProcessToJobObject', api().AssignProcessToJobObject(this.#handle, child)),
      );
    } catch (error) {
      // No worker may run outside its Job Object. If it has ended already, its exit says why.
      if (this.#child?.kill('SIGKILL')) throw error;
    }
  }

  #activeProcesses(): number {
    const counts = Buffer.alloc(ACCOUNTING.size);
    api().QueryInformationJobObject(this.#handle, ACCOUNTING.kind, counts, ACCOUNTING.size, null);
    return counts.readUInt32LE(ACCOUNTING.activeProcesses);
  }

  #release(): void {
    if (this.#handle) api().CloseHandle(this.#handle);
    this.#handle = 0;
  }
}
