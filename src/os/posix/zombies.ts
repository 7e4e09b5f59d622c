// Runs in a boss that is pid 1, as in a container without an init. The kernel makes it the parent of every orphan, but
// Node waits only for the processes that it has spawned. So each orphan that ends stays a zombie, and keeps its pid.
import { setImmediate as nextPoll } from 'node:timers/promises';
import { warn } from '../../util/warning.js';
import { readProc } from './proc.js';
import { type ProcessInfo, readTable } from './process-table.js';

/** Milliseconds between a child's end and the search, so that many ends share one. */
const SEARCH_DELAY = 100;

const WARNING =
  'This process is pid 1, and Node cannot reap orphans, so they stay as zombies and can use up the pids. ' +
  'Start the container with `docker run --init`, or put an init such as tini before the command.';

let isWatching = false;

/** A process shows as a zombie once its first thread has ended, but can be reaped only after its last. */
const canBeReaped = ({ pid, parent, zombie }: ProcessInfo): boolean =>
  zombie && parent === process.pid && /^Threads:\s+1$/m.test(readProc(`${pid}/status`));

async function hasZombies(): Promise<boolean> {
  const zombies = [...readTable().values()].filter(canBeReaped);
  // Node reaps its own children in the next whole poll.
  await nextPoll();
  await nextPoll();
  return zombies.some((each) => each.exists());
}

/** Warns once per process, when the first zombie has stayed. */
export function watchForZombies(): void {
  if (process.pid !== 1 || isWatching) return;
  isWatching = true;
  let timer: NodeJS.Timeout | undefined;
  const search = async (): Promise<void> => {
    timer = undefined;
    if (!(await hasZombies())) return;
    process.off('SIGCHLD', onChildEnd);
    clearTimeout(timer);
    warn(WARNING);
  };
  const onChildEnd = (): void => void (timer ??= setTimeout(() => void search(), SEARCH_DELAY).unref());
  process.on('SIGCHLD', onChildEnd);
}
