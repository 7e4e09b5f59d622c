// The entry point of a pool's worker process.
import { AbortError } from '../core/errors.js';
import { GRACE_PERIOD } from '../os/posix/reaper-entry.js';
import { ignoreTerminalKeys } from '../os/worker.js';
import { withCompileCache } from './compile-cache.js';
import { markProcess } from './marker.js';
import { loadWorkerModule } from './module.js';
import { writeSynchronously, writeWholeLines } from './output.js';
import { BossPipes, exitAfterOutput, exitOnUncaught } from './pipes.js';
import { PoolRuntime } from './pool-runtime.js';
import { recentJobs } from './recent-jobs.js';
import { SpawnTracker } from './spawn-tracker.js';
import { addTerminalMethods } from './terminal.js';
import { hideFlags, V8Tuner } from './v8-flags.js';

/** How often, in milliseconds, an orphaned worker looks whether its job has ended. The reaper bounds the wait. */
const ORPHAN_POLL = 10;
/** Well within the second after which the boss kills a worker that has closed a pipe. */
const PIPE_POLL = 250;

ignoreTerminalKeys();
markProcess();
writeWholeLines();

const tuner = new V8Tuner();

const boss = new BossPipes(
  (message) => {
    if (message.type === 'lease') tuner.onLease(message.seq - 1);
    else if (message.type === 'v8Flags') tuner.use(message.flags);
    runtime.receive(message);
  },
  () => {
    runtime.abort(new AbortError('The job was aborted because its boss is gone.'));
    setInterval(() => runtime.busy || void runtime.stop(), ORPHAN_POLL);
    setTimeout(() => void runtime.tearDown(), GRACE_PERIOD / 2);
  },
);

const spawns = new SpawnTracker(boss.send);

const runtime = new PoolRuntime({
  send: boss.send,
  load({ module, requires, compileCache, addedFlags, terminal }) {
    if (terminal) addTerminalMethods(terminal);
    if (addedFlags) hideFlags(addedFlags);
    return withCompileCache(compileCache, () => loadWorkerModule(module, requires));
  },
  exit: exitAfterOutput,
  hooks: { spawns, setKeepAlive: (held) => boss.setKeepAlive(held) },
});

process.on('SIGTERM', () => runtime.quiet());
process.on('SIGINT', () => runtime.quiet());

exitOnUncaught(boss, recentJobs);
// If the boss had to kill an idle worker, it would blame the first job that this one has not read.
setInterval(() => runtime.busy || boss.checkOpen(), PIPE_POLL).unref();

process.on('exit', () => {
  if (!runtime.busy) boss.send({ type: 'idleExit' });
  spawns.report();
  runtime.flushOutput();
  // The module's own `exit` listeners run after this one, and may print too.
  writeSynchronously();
});
