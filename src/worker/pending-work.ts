// Runs in the worker: before it exits, waits for work that jobs have started and not awaited, so that its errors show.
import { now, Timer } from '../util/clock.js';
import { onEmptyLoop } from './empty-loop.js';

/** The longest wait, in milliseconds. It is short for a worker that is replaced, since jobs are waiting for its slot. */
export const PENDING_WORK_TIMEOUT = { atClose: 500, atReplacement: 100 };
const POLL_INTERVAL = 2;
/** Node lists stdio and the pipe from the boss even while they are idle. */
const IGNORED = new Set(['PipeWrap', 'TTYWrap']);

/** The kind of each timer, socket, request and so on that keeps this process alive. */
export const activeResources = (): string[] => process.getActiveResourcesInfo().filter((kind) => !IGNORED.has(kind));

/** Those that may stay for good, unlike a request or an immediate. */
export const lastingResources = (): string[] => activeResources().filter((kind) => !/Req|Immediate/.test(kind));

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

/** Resolves once the event loop is empty or has only the `lasting` resources, or after `timeout` milliseconds. */
export function waitForPendingWork(timeout: number, lasting: string[] = []): Promise<void> {
  const deadline = now() + timeout;
  return new Promise((resolve) => {
    const end = (): void => {
      timer.stop();
      stopListening();
      resolve();
    };
    const poll = (): void => {
      // An empty loop is the better proof where it can come: Node does not list the work of zlib or crypto.
      const onlyLasting = lasting.length > 0 && without(activeResources(), lasting).length === 0;
      if (onlyLasting || now() >= deadline) end();
      else timer.start(POLL_INTERVAL);
    };
    const timer = new Timer(poll).start(POLL_INTERVAL);
    const stopListening = onEmptyLoop(end);
  });
}
