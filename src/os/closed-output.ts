// Ctrl-C also ends the program that reads our stdout or stderr, as in `2>&1 | tee log`. The next write then fails, and
// Node ends the process if nothing listens for that error. During a graceful shutdown, it must not.
import type { Writable } from 'node:stream';
import { codeOf } from '../core/errors.js';

/** The errors of a pipe, a socket and a terminal whose other end has gone. */
const READER_GONE: unknown[] = ['EPIPE', 'ECONNRESET', 'EIO'];

export interface Shutdown {
  hasBegun(): boolean;
  /** Milliseconds by which it may begin after the end of a reader that the same Ctrl-C has killed. */
  delay: number;
}

const shutdowns = new Set<Shutdown>();
const guarded = new WeakSet<Writable>();
let isInstalled = false;

/** Calls `action` unless a shutdown has begun or is about to. */
export function unlessShuttingDown(shutdown: Shutdown, action: () => void): void {
  // Signals and messages that have arrived are read between the timer and the immediate.
  setTimeout(() => setImmediate(() => shutdown.hasBegun() || action()), shutdown.delay).unref();
}

/** It adds no listener, since the console and `pipe()` act on their number. */
function guard(stream: Writable): Writable {
  if (guarded.has(stream)) return stream;
  guarded.add(stream);
  const emit = stream.emit.bind(stream) as (event: string | symbol, ...args: unknown[]) => boolean;
  let isHeld = false;
  stream.emit = (event: string | symbol, ...args: unknown[]): boolean => {
    if (event !== 'error' || shutdowns.size === 0 || !READER_GONE.includes(codeOf(args[0])))
      return emit(event, ...args);
    const all = [...shutdowns];
    const any = { hasBegun: () => all.some((each) => each.hasBegun()), delay: all[0].delay };
    const isHandled = stream.listenerCount('error') > 0;
    // The failed write has told its caller to wait for this.
    if (!isHandled || any.hasBegun()) setImmediate(() => emit('drain'));
    if (isHandled) return emit(event, ...args);
    if (!isHeld) unlessShuttingDown(any, () => ((isHeld = false), emit(event, ...args)));
    isHeld = true;
    return true;
  };
  return stream;
}

/** To ask for a stream that is not in use would open it, and so change the flags of its pipe. */
function install(): void {
  isInstalled = true;
  const open = (process as { _getActiveHandles?(): (Writable & { _isStdio?: boolean })[] })._getActiveHandles?.() ?? [];
  for (const stream of open) if (stream._isStdio) guard(stream);
  for (const name of ['stdout', 'stderr']) {
    const original = Object.getOwnPropertyDescriptor(process, name);
    if (original?.get && original.configurable)
      Object.defineProperty(process, name, { ...original, get: () => guard(original.get?.call(process) as Writable) });
  }
}

/** Drops what cannot be printed once this shutdown has begun. Returns a function that undoes this. */
export function surviveClosedOutput(shutdown: Shutdown): () => void {
  if (!isInstalled) install();
  shutdowns.add(shutdown);
  return () => void shutdowns.delete(shutdown);
}
