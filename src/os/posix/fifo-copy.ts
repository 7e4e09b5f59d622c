// Reads a named pipe through cat(1), for macOS. Its kqueue does not report the last writer's close, and polling cannot
// tell that from a writer that has yet to come. A read in Node's thread pool could not be cancelled.
import { once } from 'node:events';
import { addAbortSignal, type Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { reaper } from './reaper.js';
import { Session } from './session.js';

/** The bytes of the pipe with this path or descriptor. */
export async function* copyOfFifo(fifo: string | number, signal: AbortSignal): AsyncGenerator<Buffer, void> {
  const session = new Session();
  const cat = session.spawn('/bin/cat', typeof fifo === 'string' ? ['--', fifo] : [], {
    stdio: [typeof fifo === 'string' ? 'ignore' : fifo, 'pipe', 'pipe'],
  });
  if (cat.pid === undefined) throw ((await once(cat, 'error')) as [Error])[0];
  const complaint = text(cat.stderr as Readable);
  const closed = new Promise<number | null>((resolve) => cat.on('exit', resolve)).then(async (exitCode) => {
    await session.close({ exitCode, signal: null }, () => Promise.resolve());
    await reaper.close();
    return exitCode;
  });
  try {
    yield* addAbortSignal(signal, cat.stdout as Readable) as AsyncIterable<Buffer>;
    if ((await closed) !== 0) throw new Error((await complaint).trim() || 'the `cat` that read it was killed');
  } finally {
    session.kill();
    await closed;
  }
}
