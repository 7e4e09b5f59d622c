// After Ctrl-C, a shell leaves its loop or script only if the command has died of INT. An exit status of 130 tells it
// that the command has dealt with the key.
import { isatty } from 'node:tty';

type Stream = { isTTY?: boolean; _handle?: { setBlocking?(blocking: boolean): void } };

/** What Node does as it exits, and a death by signal skips. */
function restoreStdio(): void {
  if (isatty(0) && process.stdin.isRaw) process.stdin.setRawMode(false);
  for (const stream of [process.stdout, process.stderr] as Stream[])
    if (!stream.isTTY) stream._handle?.setBlocking?.(true);
}

/** Makes `process.exit()` end in a death by INT, after all `exit` listeners and those of signal-exit. */
function dieAtExit(): void {
  const internals = process as unknown as { reallyExit: (status: number) => void };
  const { reallyExit } = internals;
  internals.reallyExit = (status) => {
    try {
      restoreStdio();
      process.removeAllListeners('SIGINT').kill(process.pid, 'SIGINT');
    } finally {
      // The first process of a container cannot die of its own signal.
      reallyExit.call(process, status);
    }
  };
}

/** Exits with 130, or on a terminal dies of INT, which a shell also reports as 130. */
export function exitByInterrupt(): never {
  if (process.platform !== 'win32' && [0, 1, 2].some((descriptor) => isatty(descriptor))) dieAtExit();
  process.exit(130);
}
