// The entry point of a service's worker process.
import { markProcess } from '../marker.js';
import { BossPipes, exitAfterOutput, exitOnUncaught } from '../pipes.js';
import { loadAsMain } from './main-module.js';
import { ServiceRuntime } from './service-runtime.js';
import { SharedSockets } from './shared-sockets.js';
import { startStackThread } from './stack-thread.js';

markProcess();

const boss = new BossPipes(
  (message) => runtime.receive(message),
  () => void runtime.stop(),
);

const retire = (): void => boss.send({ type: 'retiring', reason: 'signal' });

const runtime = new ServiceRuntime({
  send: boss.send,
  load: loadAsMain,
  exit: exitAfterOutput,
  process: {
    sockets: new SharedSockets(),
    ready: startStackThread,
    hold: (held) => boss.setKeepAlive(held),
    hasTermHandler: () => process.listenerCount('SIGTERM') > 1,
    terminate: () => process.off('SIGTERM', retire).kill(process.pid, 'SIGTERM'),
  },
});

process.on('SIGTERM', retire);
process.on('SIGINT', retire);
process.on('beforeExit', () => runtime.onBeforeExit());

exitOnUncaught(boss);
