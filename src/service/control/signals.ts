// Listens for a service's signals, and makes their requests.
import { messageOf } from '../../core/errors.js';
import { ShutdownHandler } from '../../process/shutdown-handler.js';
import { warn } from '../../util/warning.js';
import type { ServiceLog } from '../log.js';
import type { ServeOptions } from '../options.js';
import { dumpLines, statusLines } from './report.js';
import type { ProcessDump, Request, Status } from './requests.js';
import { type SignalAction, signalActions } from './signal-actions.js';
import { TerminalWatcher } from './terminal.js';

/** Returns a function that removes the listeners. */
export function listenForSignals(
  { signals }: ServeOptions,
  log: ServiceLog,
  perform: (request: Request) => Promise<unknown>,
): () => void {
  const dispatch = async (request: Request): Promise<void> => {
    const { action } = request;
    try {
      const value = await perform(action === 'restart' || action === 'upgrade' ? { ...request, wait: false } : request);
      if (action !== 'status' && action !== 'dump') return;
      if (log.exclusive) return log.show({ [action]: value }, action);
      const lines = action === 'status' ? statusLines(value as Status) : dumpLines(value as ProcessDump[]);
      process.stderr.write(`${lines.join('\n')}\n`);
    } catch (error) {
      // If logging is enabled, the error has been logged already.
      if (!log.active) warn(`The ${action} failed. ${messageOf(error)}`);
    }
  };
  const target = { stop: () => void dispatch({ action: 'stop' }), abort: () => void dispatch({ action: 'kill' }) };
  const shutdown = new ShutdownHandler(target, Infinity, []);
  const terminal = new TerminalWatcher(() => shutdown.receive('SIGHUP'));
  const onSignal = (signal: NodeJS.Signals, action: SignalAction): void => {
    log.debug({ signal }, 'signal received');
    if (action === 'ignore' || (signal === 'SIGHUP' && terminal.receiveHup())) return;
    if (action.action === 'stop') shutdown.receive(signal);
    else void dispatch(action);
  };
  const listeners = [...signalActions(signals)].map(
    ([signal, action]) => [signal, () => onSignal(signal, action)] as const,
  );
  for (const [signal, listener] of listeners) process.on(signal, listener);
  return () => {
    terminal.close();
    void shutdown.close().then(() => listeners.forEach(([signal, listener]) => process.off(signal, listener)));
  };
}
