// The entry point of a service's worker process.
import { markProcess } from '../../worker/marker.js';
import { BossPipes, exitAfterOutput, exitOnUncaught } from '../../worker/pipes.js';
import { loadAsMain } from './main-module.js';
import { ServiceRuntime } from './service-runtime.js';
import { SharedSockets } from './shared-sockets.js';
import { startStackThread } from './stack-thread.js';

markProcess();

const boss = new BossPipes(
  (message) => runtime.receive(message),
  () => void runtime.stop(),
);

const sockets = new SharedSockets();
let interrupted = false;

function retire(signal: NodeJS.Signals): void {
  interrupted ||= signal === 'SIGINT';
  sockets.keepOpen();
  boss.send({ type: 'retiring', reason: 'signal' });
}

const runtime = new ServiceRuntime({
  send: boss.send,
  load: loadAsMain,
  exit: exitAfterOutput,
  process: {
    sockets,
    ready: startStackThread,
    hold: (held) => boss.setKeepAlive(held),
    hasHandler: (signal) => process.listeners(signal).some((listener) => listener !== retire),
    raise(signal): void {
      if (signal === 'SIGTERM') process.off(signal, retire).kill(process.pid, signal);
      else if (!interrupted) process.kill(process.pid, signal);
    },
  },
});

process.on('SIGTERM', retire);
process.on('SIGINT', retire);
process.on('beforeExit', () => runtime.onBeforeExit());
process.on('uncaughtExceptionMonitor', (error) => {
  sockets.keepOpen();
  // Without a listener of the module, the worker exits anyway.
  if (process.listenerCount('uncaughtException') > 1) runtime.onUncaught(error);
});

exitOnUncaught(boss);
