// The entry point of the live display for a script, which the pool's `progress` and `progressInterval` load.
import type { ShowDisplay } from './display-loader.js';
import { now } from '../util/clock.js';
import { Progress } from './progress.js';
import { screen } from '../os/screen.js';

export { startProgressLines } from './progress-line.js';

let displays = 0;
let restoreWrites: (() => void)[] = [];

/** Erases the display before the script prints to the terminal. Returns the function that undoes this. */
function eraseBeforeWrite(stream: NodeJS.WriteStream): () => void {
  const own = Object.getOwnPropertyDescriptor(stream, 'write');
  const original = stream.write.bind(stream) as (...args: unknown[]) => boolean;
  const write = (chunk: string | Buffer, ...rest: unknown[]): boolean => {
    if (displays > 0) screen.yieldTo(chunk);
    return original(chunk, ...rest);
  };
  stream.write = write;
  return () => {
    // The script may have wrapped it again meanwhile.
    if (stream.write !== write) return;
    if (own) Object.defineProperty(stream, 'write', own);
    else Reflect.deleteProperty(stream, 'write');
  };
}

const erase = (): void => screen.erase();

export const showDisplay: ShowDisplay = (source) => {
  const began = now();
  const progress = new Progress(
    {
      total: () => source.total(),
      activity: () => source.activity(),
      waitingFor: () => source.waitingFor?.(),
      get stats() {
        const { done, failed, resumed } = source.counts;
        return { done, failed, worked: done + failed - resumed, elapsed: now() - began };
      },
    },
    source.reports,
  );
  if (displays++ === 0) {
    restoreWrites = [process.stdout, process.stderr].filter(({ isTTY }) => isTTY).map(eraseBeforeWrite);
    process.on('exit', erase);
  }
  progress.show();
  return () => {
    progress.hide();
    if (--displays > 0) return;
    for (const restore of restoreWrites) restore();
    process.off('exit', erase);
  };
};
