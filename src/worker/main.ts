// The entry point of a pool's worker process.
import { AbortError } from '../errors.js';
import { encodeError } from '../wire/codec.js';
import { WorkerLife } from './life.js';
import { markProcess } from './marker.js';
import { loadWorkerModule } from './module.js';
import { BossPipes, exitAfterOutput } from './pipes.js';

/** How often, in milliseconds, an orphaned worker looks whether its job has ended. The reaper bounds the wait. */
const ORPHAN_POLL = 10;

markProcess();

const boss = new BossPipes(
  (message) => life.receive(message),
  () => {
    life.abandon(new AbortError('The job was aborted because its boss is gone.'));
    setInterval(() => life.busy || void life.stop(), ORPHAN_POLL);
  },
);

const life = new WorkerLife({
  send: boss.send,
  load: ({ module, requires }) => loadWorkerModule(module, requires),
  exit: exitAfterOutput,
});

process.on('SIGTERM', () => life.retire());
process.on('SIGINT', () => life.retire());

process.on('uncaughtException', (error) => {
  // A module with a listener of its own has chosen to go on.
  if (process.listenerCount('uncaughtException') > 1) return;
  boss.send({ type: 'fault', payload: encodeError(error) });
  process.exit(1);
});

process.on('exit', () => {
  if (!life.busy) boss.send({ type: 'blameless' });
});
