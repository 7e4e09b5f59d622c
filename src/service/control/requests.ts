// What can be asked of a running service, by `ctl`, by a signal, or by its keeper. After an upgrade the two sides are
// of different versions, so a field here may be added but never changed.

export type Request =
  | { action: 'status' | 'reload' | 'upgrade' | 'dump' | 'stop' | 'kill' }
  | { action: 'restart'; force?: boolean; keepConfig?: boolean }
  | { action: 'scale'; count: number }
  | { action: 'send'; signal: NodeJS.Signals; interval?: number }
  /** Stop, but leave the sockets to a new boss. */
  | { action: 'handOver'; force?: boolean };

export type Reply = { ok: true; value?: unknown } | { ok: false; error: string };

/** A live worker of a service. */
export interface ServiceWorkerInfo {
  pid: number;
  slot: number;
  /** From 1. Each restart makes a new one. */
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
  /** The boss's. */
  pid: number;
  /** The pid of the process that keeps the boss, if there is one. */
  keeper?: number;
  uptime: number;
  generation: number;
  /** How many workers are wanted. */
  size: number;
  /** If that was set by `scale`, the config's own number at the time. */
  scaledFrom?: number;
  workers: ServiceWorkerInfo[];
  /** Why the last reload or restart failed, or else why a worker is missing. */
  error?: string;
}

/** One process in a dump. A loop that is free has no stack, and one that is stuck cannot tell its heap. */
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
  /** Resolves when it has stopped, or with nothing if it has died. */
  readonly ended: Promise<StopResult | undefined>;
}

/** What a new boss is told of those before it. */
export interface HandoverState {
  /** Whether others are serving, so that its workers must prove themselves. */
  takesOver?: boolean;
  scale?: Pick<Status, 'size' | 'scaledFrom'>;
}
