// Runs in the worker: before it exits, waits for work that nobody has awaited, so that its writes arrive and its errors
// show, and emits `beforeExit`.
import { now, Timer } from '../util/clock.js';
import { onEmptyLoop } from './empty-loop.js';
import { pendingFileJobs } from './file-jobs.js';

/**
 * The longest wait for timers, sockets and child processes, in milliseconds. It is short for a worker that is replaced,
 * since jobs are waiting for its slot.
 */
export const PENDING_WORK_TIMEOUT = { atClose: 500, atReplacement: 100 };
const POLL_INTERVAL = 2;
/** What keeps the loop alive and is not listed may be zlib between two writes, or an addon that stays for good. */
const UNLISTED_WORK_TIMEOUT = 100;
/** Node lists stdio and the pipe from the boss even while they are idle. */
const IGNORED = new Set(['PipeWrap', 'TTYWrap']);
/** Stdio and the pipes of the boss have the descriptors up to this one. */
const LAST_OWN_DESCRIPTOR = 4;
/** The kinds that end by themselves: requests to the file system or the resolver, and writes to sockets. */
const PENDING_IO = /Req|WriteWrap|ShutdownWrap/;

interface Handle {
  _handle?: { fd?: number } | null;
}

/** Node's list has one name for stdio and for Unix sockets, such as that of a database. */
function otherPipes(): string[] {
  const handles = (process as { _getActiveHandles?(): Handle[] })._getActiveHandles?.() ?? [];
  return handles
    .filter(({ _handle }) => _handle?.constructor.name === 'Pipe' && (_handle.fd ?? 0) > LAST_OWN_DESCRIPTOR)
    .map(() => 'Pipe');
}

const listedResources = (): string[] =>
  [...process.getActiveResourcesInfo(), ...pendingFileJobs()].filter((kind) => !IGNORED.has(kind));

/** The kind of each timer, socket, request and so on that keeps this process alive. */
export const activeResources = (): string[] => [...listedResources(), ...otherPipes()];

/** Those that may stay for good, unlike a request or an immediate. */
export const lastingResources = (): string[] =>
  activeResources().filter((kind) => kind !== 'Immediate' && !PENDING_IO.test(kind));

/** Takes one of `resources` away for each of `others` of its kind. */
export function without(resources: string[], others: string[]): string[] {
  const counts = new Map<string, number>();
  for (const kind of others) counts.set(kind, (counts.get(kind) ?? 0) + 1);
  return resources.filter((kind) => {
    const count = counts.get(kind) ?? 0;
    counts.set(kind, count - 1);
    return count <= 0;
  });
}

/**
 * Resolves once the event loop is empty or has only the `lasting` resources, or after `timeout` milliseconds. Pending I/O
 * prolongs the wait, up to `ioTimeout`.
 */
export function waitForPendingWork(timeout: number, lasting: string[] = [], ioTimeout = timeout): Promise<void> {
  const began = now();
  let lastIo = -Infinity;
  return new Promise((resolve) => {
    const end = (): void => {
      timer.stop();
      stopListening();
      resolve();
    };
    const poll = (): void => {
      // An empty loop is the better proof where it can come: Node does not list the work of zlib or crypto.
      const pending = without(listedResources(), lasting);
      const onlyLasting = lasting.length > 0 && pending.length === 0;
      const hasIo = pending.some((kind) => PENDING_IO.test(kind));
      if (hasIo) lastIo = now();
      const isIo = hasIo || (pending.length === 0 && now() - lastIo < UNLISTED_WORK_TIMEOUT);
      if (onlyLasting || now() - began >= (isIo ? ioTimeout : timeout)) end();
      else timer.start(POLL_INTERVAL);
    };
    const timer = new Timer(poll).start(POLL_INTERVAL);
    const stopListening = onEmptyLoop(end);
  });
}

/** As Node does for a script, it waits for the work that the listeners start, and then emits the event again. */
export async function emitBeforeExit(timeout: number): Promise<void> {
  const deadline = now() + timeout;
  let again = true;
  while (again && process.listenerCount('beforeExit') > 0) {
    // Out of the promise chain, so that a listener's error is an uncaught exception.
    const lasting = await new Promise<string[]>((resolve) =>
      setImmediate(() => {
        resolve(lastingResources());
        process.emit('beforeExit', 0);
      }),
    );
    // After the listeners' promises, and before any of their I/O can end.
    await new Promise((resolve) => process.nextTick(resolve));
    again = without(activeResources(), lasting).length > 0;
    // Node reports an empty loop only if the loop has had work since the last time.
    setImmediate(() => undefined);
    const left = deadline - now();
    await waitForPendingWork(again ? left : Math.min(left, UNLISTED_WORK_TIMEOUT), lasting, left);
    again &&= now() < deadline;
  }
}
