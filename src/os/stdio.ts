// Stdout and stderr where they are pipes, which other processes share. Node makes such a pipe non-blocking for all of
// them, so that a program like `seq` fails with EAGAIN. Each spawn makes it blocking again, so that a reader that has
// stalled keeps this process from handling signals.
import { constants, fstatSync, openSync } from 'node:fs';
import { Socket } from 'node:net';
import type { Writable } from 'node:stream';

const STREAMS = [
  ['stdout', 1],
  ['stderr', 2],
] as const;

/** The same pipe with flags of its own. Only Linux can open a pipe again, and not a socket or another user's pipe. */
function reopen(descriptor: number): number | undefined {
  try {
    if (process.platform !== 'linux' || !fstatSync(descriptor).isFIFO()) return undefined;
    return openSync(`/proc/self/fd/${descriptor}`, constants.O_WRONLY | constants.O_NONBLOCK);
  } catch {
    return undefined;
  }
}

/** Like Node's own stream, it cannot be closed, and gives the shared descriptor to a child that is to inherit it. */
function standardStream(own: number, shared: number): Socket {
  const stream = new Socket({ fd: own, readable: false, writable: true });
  return Object.assign(stream, {
    fd: shared,
    _type: 'pipe',
    _isStdio: true,
    destroySoon: () => stream.destroy(),
    _destroy(this: { _undestroy(): void }, error: Error | null, callback: (error: Error | null) => void) {
      callback(error);
      this._undestroy();
      process.nextTick(() => stream.emit('close'));
    },
  });
}

/** Makes stdout and stderr, each when it is first used, leave the shared descriptor as it is. */
export function useOwnDescriptors(onOpen?: (stream: Writable, descriptor: number) => void): void {
  for (const [name, shared] of STREAMS) {
    const original = Object.getOwnPropertyDescriptor(process, name);
    if (!original?.get) continue;
    const get = (): Writable => {
      const own = reopen(shared);
      const stream = own === undefined ? (original.get?.call(process) as Writable) : standardStream(own, shared);
      Object.defineProperty(process, name, { ...original, get: () => stream });
      onOpen?.(stream, own ?? shared);
      return stream;
    };
    Object.defineProperty(process, name, { ...original, get });
    // The console keeps the stream if a preloaded module has printed. This makes it ask again.
    Reflect.set(console, `_${name}`, undefined);
  }
}
