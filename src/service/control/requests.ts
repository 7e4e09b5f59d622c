// The requests that a running service accepts from `ctl`, a signal or its keeper. After an upgrade the two sides run
// different versions, so fields may be added here but never changed.

export type Request =
  | { action: 'status' | 'reload' | 'dump' | 'stop' | 'kill' }
  /** With `wait: false`, the reply does not wait for the old workers to exit. */
  | { action: 'upgrade'; wait?: boolean }
  | { action: 'restart'; force?: boolean; keepConfig?: boolean; wait?: boolean }
  | { action: 'scale'; count: number }
  | { action: 'send'; signal: NodeJS.Signals; interval?: number }
  /** Leave new connections to a new boss's workers, or take them again. */
  | { action: 'standby'; on: boolean }
  /** Stop, but leave the sockets to a new boss. */
  | { action: 'handOver'; force?: boolean };

/** A live worker of a service. */
export interface ServiceWorkerInfo {
  pid: number;
  slot: number;
  /** Starts at 1, and increases with each restart. */
  generation: number;
  state: 'starting' | 'running' | 'retiring';
  /** Milliseconds since it was started. */
  uptime: number;
  /** Its RSS in bytes at its last heartbeat, or 0 before the first. */
  memory: number;
}

export interface Status {
  name: string;
  version: string;
  /** The pid of the boss. */
  pid: number;
  /** The pid of the keeper, if it is a separate process. */
  keeper?: number;
  uptime: number;
  generation: number;
  /** The module that the current generation runs, with symlinks resolved. */
  module?: string;
  /** The target number of workers. */
  size: number;
  /** If `scale` set the size, the configured number of workers at that time. */
  scaledFrom?: number;
  workers: ServiceWorkerInfo[];
  /** The generations that have been replaced, and whose workers have not all exited. */
  draining?: number[];
  /** Why the last reload or restart failed, or else why a worker is missing. */
  error?: string;
  /** Names the addresses that the last restart or upgrade has stopped serving. */
  warning?: string;
}

/** One process in a dump. An idle event loop has no stack, and a blocked one cannot report its heap usage. */
export interface ProcessDump {
  role: string;
  pid: number;
  memory: Partial<NodeJS.MemoryUsage>;
  stack: string[];
  waitsOn?: string[];
}

export interface StopResult {
  /** How many workers had to be killed. */
  killed: number;
}

/** A boss, in this process or in another. */
export interface Boss {
  perform(request: Request): Promise<unknown>;
  /** Resolves when it has stopped, or with `undefined` if it crashed or was killed. */
  readonly ended: Promise<StopResult | undefined>;
}

export const statusOf = (boss: Boss): Promise<Status> => boss.perform({ action: 'status' }) as Promise<Status>;

/** The state that a new boss inherits from the previous one. */
export interface HandoverState {
  /** Whether an old boss is still serving, in which case the new workers must pass a health check. */
  takesOver?: boolean;
  scale?: Pick<Status, 'size' | 'scaledFrom'>;
  /** What a boss that has died was running. The first generation runs it again. */
  release?: Release;
}

/** A boss sends this to a keeper of any version, so it may gain fields but never change. */
export interface Release {
  /** Overrides for the options of the same names. */
  paths: { worker: string; config?: string; cwd?: string; linkedCwd?: string; envFile: string[] };
  /** The link that the next restart follows, if the working directory is behind one. */
  linkedCwd?: string;
}
