// Runs in the worker: learns that the event loop is empty, without the module's `beforeExit` listeners hearing of it.
const listeners = new Set<() => void>();
let intercepting = false;

/** Until the returned function is called, `listener` gets `beforeExit` in place of the module's listeners. */
export function onEmptyLoop(listener: () => void): () => void {
  listeners.add(listener);
  if (!intercepting) {
    intercepting = true;
    const emit = process.emit.bind(process) as (...args: unknown[]) => boolean;
    const intercept = (...args: unknown[]): boolean => {
      if (args[0] !== 'beforeExit' || listeners.size === 0) return emit(...args);
      for (const each of [...listeners]) each();
      return true;
    };
    process.emit = intercept as typeof process.emit;
  }
  return () => void listeners.delete(listener);
}
