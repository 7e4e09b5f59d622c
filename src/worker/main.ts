// The entry point of a pool's worker process.
import { AbortError } from '../errors.js';
import { GRACE_PERIOD } from '../os/reaper-entry.js';
import { WorkerLife } from './life.js';
import { markProcess } from './marker.js';
import { loadWorkerModule } from './module.js';
import { writeSynchronously, writeWholeLines } from './output.js';
import { BossPipes, exitAfterOutput, exitOnUncaught } from './pipes.js';
import { SpawnTracker } from './spawn-tracker.js';

/** How often, in milliseconds, an orphaned worker looks whether its job has ended. The reaper bounds the wait. */
const ORPHAN_POLL = 10;

markProcess();
writeWholeLines();

const boss = new BossPipes(
  (message) => life.receive(message),
  () => {
    life.abandon(new AbortError('The job was aborted because its boss is gone.'));
    setInterval(() => life.busy || void life.stop(), ORPHAN_POLL);
    setTimeout(() => void life.tearDown(), GRACE_PERIOD / 2);
  },
);

const spawns = new SpawnTracker(boss.send);

const life = new WorkerLife({
  send: boss.send,
  load: ({ module, requires }) => loadWorkerModule(module, requires),
  exit: exitAfterOutput,
  hooks: { spawns, hold: (held) => boss.hold(held) },
});

process.on('SIGTERM', () => life.retire());
process.on('SIGINT', () => life.retire());

exitOnUncaught(boss);

process.on('exit', () => {
  if (!life.busy) boss.send({ type: 'blameless' });
  spawns.report();
  life.flushOutput();
  // The module's own `exit` listeners run after this one, and may print too.
  writeSynchronously();
});
