// Listeners for the events of the process.

type Listener = () => void;

const subscribers = new Map<string, { listeners: Set<Listener>; relay: Listener }>();

/**
 * Listens to an event of the process, and returns a function that removes the listener. All pools share one listener
 * per event, which is removed with the last of them: fifty pools draw no warning and leave nothing.
 */
export function onProcess(event: 'beforeExit' | 'exit' | 'SIGTERM' | 'SIGINT', listener: Listener): () => void {
  let entry = subscribers.get(event);
  if (!entry) {
    const listeners = new Set<Listener>();
    entry = { listeners, relay: () => [...listeners].forEach((each) => each()) };
    subscribers.set(event, entry);
    process.on(event, entry.relay);
  }
  const { listeners, relay } = entry;
  listeners.add(listener);
  return () => {
    if (!listeners.delete(listener) || listeners.size > 0) return;
    subscribers.delete(event);
    process.off(event, relay);
  };
}
