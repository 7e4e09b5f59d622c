// Windows.
import { truncateSync } from 'node:fs';
import { optionOrFlag } from '../../core/option-names.js';
import type { OperatingSystem } from '../types.js';
import { isRunning, startTimeOf } from './identity.js';
import { JobObject } from './job-object.js';
import { howToMakePrivate, openPrivate } from './private-files.js';

/** Names are the same in any case. Of `Path` and `path`, Node would pass on the first in sort order, not the later. */
function mergeEnv(inherited: NodeJS.ProcessEnv, overrides: NodeJS.ProcessEnv = {}): NodeJS.ProcessEnv {
  const variables = [...Object.entries(inherited), ...Object.entries(overrides)];
  return Object.fromEntries(new Map(variables.map((variable) => [variable[0].toUpperCase(), variable])).values());
}

export const windows: OperatingSystem = {
  unsupported: {
    commands:
      'does not work on Windows, which has no POSIX shell. Use --worker with a module that starts the program, or use WSL.',
    services: 'does not work on Windows, because a service needs signals and Unix sockets. Use WSL.',
    control:
      'does not work on Windows, because it needs a Unix socket. Ctrl-C stops a run, and its journal resumes it.',
    signals: 'does not work on Windows, which has no signals. To replace the workers, use restart().',
    get memory() {
      const other = optionOrFlag('`maxWorkerMemory` (--max-worker-memory)', '--max-worker-memory');
      return `does not work on Windows, where bosswork cannot measure other processes. Use ${other}, or use WSL.`;
    },
  },
  quitSignal: 'SIGBREAK',
  processGroup: (tracking) => new JobObject(tracking?.killDetached ?? true),
  // Job Objects need no helper process. A dead boss's lock stays until the next run removes it.
  reaper: { watchPath: () => () => undefined, close: () => Promise.resolve() },
  mergeEnv,
  startTimeOf,
  isRunning,
  bootId: () => '',
  pidNamespace: () => '',
  holdFifo: () => undefined,
  isFifoHeld: () => undefined,
  openFiles: () => undefined,
  openPrivate,
  howToMakePrivate: (_descriptor, path) => howToMakePrivate(path),
  // libuv opens a file for appending without FILE_WRITE_DATA, which a truncation needs.
  truncate: (_descriptor, path, length) => truncateSync(path, length),
};
