// What bosswork needs of an operating system. posix/ and windows/ each implement it.
import type { ChildProcess, SpawnOptions } from 'node:child_process';
import type { Exit } from '../core/errors.js';
import type { Spawned } from '../wire/messages.js';

/** What the pool tells the operating system's side about one worker, so that the right processes end with it. */
export interface WorkerTree {
  /** Whether the worker was told to stop. */
  stopping: boolean;
  /** Whether it has had a job aborted, or must end with what it started for another reason. */
  forced: boolean;
  /** Whether the job whose result comes next has spawned a process. */
  readonly jobHasSpawned: boolean;
  /** An idle worker has been sent a job at this time, on the monotonic clock. */
  jobSent(time: number): void;
  /** `setup` or a job has ended, and was not aborted. The next job begins at `next` or later, or is `Infinity`. */
  jobFinished(next: number): void;
  spawned(message: Omit<Spawned, 'type'>): void;
  /** Signals the processes that are outside the worker's process group. */
  signalOtherGroups(signal: NodeJS.Signals): Promise<void>;
}

/** One child process together with those that it starts. They all end if this process dies. */
export interface ProcessGroup {
  /** Set if descendants outside the group are followed too. */
  readonly tree: WorkerTree | undefined;
  /** Spawns the child. If it has no pid, it has not started, and no other method may be called. */
  spawn(command: string, args: string[], options: SpawnOptions): ChildProcess;
  signal(signal: NodeJS.Signals, target: 'worker' | 'group'): void;
  kill(): void;
  /**
   * The child has exited. Kills what must end with it, and resolves with how it ended. `drain` reads its last messages.
   */
  close(exit: Exit, drain: () => Promise<void>): Promise<Exit>;
}

/** A FIFO that this process has open. */
export interface HeldFifo {
  descriptor: number;
  /** The number of the device that it is on. */
  device: string;
}

export interface OpenFiles {
  limit: number;
  open: number;
}

/** What not every system can do: shell commands as jobs, services, the control socket, signals, and measuring memory. */
export type Feature = 'commands' | 'services' | 'control' | 'signals' | 'memory';

export interface OperatingSystem {
  /** For a feature that this system lacks: the rest of a sentence whose subject is the flag or function. */
  readonly unsupported: Partial<Record<Feature, string>>;
  /** The signal of the key that aborts at once. */
  readonly quitSignal: NodeJS.Signals;
  /** With `tracking`, the group has a `tree`. */
  processGroup(tracking?: { killDetached: boolean }): ProcessGroup;
  /** Cleans up if this process dies. */
  readonly reaper: {
    /** Has a file removed then, where the system allows, until the returned function is called. */
    watchPath(path: string, options?: { withEmptyFolder?: boolean; outlivesWorkers?: boolean }): () => void;
    /** Ends the helper process, if there is one and it has nothing left to watch. */
    close(): Promise<void>;
  };
  /** A child's environment. An override of `undefined` removes the variable. */
  mergeEnv(inherited: NodeJS.ProcessEnv, overrides?: NodeJS.ProcessEnv): NodeJS.ProcessEnv;
  /** What sets a process apart from a later one with its pid. It may be empty. */
  startTimeOf(pid: number): string;
  isRunning(pid: number, startTime?: string): boolean;
  /** What sets this boot of this machine apart from any other, in all of its containers. It may be empty. */
  bootId(): string;
  /** Pids mean the same to two processes of one machine if this is equal. It is empty without namespaces. */
  pidNamespace(): string;
  /** Makes a FIFO that only this user can open, and opens it. Undefined if that cannot be done there. */
  holdFifo(path: string): HeldFifo | undefined;
  /** Whether a process of this machine still holds the FIFO that it made on `device`. Undefined if it cannot tell. */
  isFifoHeld(path: string, device: string): boolean | undefined;
  /** The descriptors of this process. Undefined if they have no limit, or it is not known. */
  openFiles(): OpenFiles | undefined;
  /** Opens a file. If it is new, other users cannot read it. */
  openPrivate(path: string, flags: 'a+' | 'w' | 'wx'): number;
  /** If other users can read an open file: what to do about that, as the end of a sentence. */
  howToMakePrivate(descriptor: number, path: string): string | undefined;
  /** Shortens a file that is open for appending. */
  truncate(descriptor: number, path: string, length: number): void;
}
