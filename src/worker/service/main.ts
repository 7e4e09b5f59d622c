// The entry point of a service's worker process.
import { markProcess } from '../marker.js';
import { BossPipes, exitAfterOutput, exitOnUncaught } from '../pipes.js';
import { ServiceLife } from './life.js';
import { becomeWorker } from './persona.js';
import { SharedSockets } from './shared-sockets.js';
import { startStackThread } from './stack-thread.js';

markProcess();

const boss = new BossPipes(
  (message) => life.receive(message),
  () => void life.stop(),
);

const retire = (): void => boss.send({ type: 'retiring', reason: 'signal' });

const life = new ServiceLife({
  send: boss.send,
  load: becomeWorker,
  exit: exitAfterOutput,
  process: {
    sockets: new SharedSockets(),
    ready: startStackThread,
    hold: (held) => boss.hold(held),
    hasTermHandler: () => process.listenerCount('SIGTERM') > 1,
    terminate: () => process.off('SIGTERM', retire).kill(process.pid, 'SIGTERM'),
  },
});

process.on('SIGTERM', retire);
process.on('SIGINT', retire);
process.on('beforeExit', () => life.ranDry());

exitOnUncaught(boss);
