// Turns signals into requests.
import { messageOf } from '../../core/errors.js';
import { ShutdownHandler } from '../../process/shutdown-handler.js';
import type { ServiceLog } from '../log.js';
import type { ServeOptions } from '../options.js';
import { dumpLines, statusLines } from './report.js';
import type { ProcessDump, Request, Status } from './requests.js';
import { type SignalAction, signalActions } from './signal-actions.js';

/** Returns the way to stop listening. */
export function listenForSignals(
  { signals }: ServeOptions,
  log: ServiceLog,
  perform: (request: Request) => Promise<unknown>,
): () => void {
  const act = async (request: Request): Promise<void> => {
    const { action } = request;
    try {
      const value = await perform(request);
      if (action !== 'status' && action !== 'dump') return;
      if (log.exclusive) return log.show({ [action]: value }, action);
      const lines = action === 'status' ? statusLines(value as Status) : dumpLines(value as ProcessDump[]);
      process.stderr.write(`${lines.join('\n')}\n`);
    } catch (error) {
      // An active log has it already.
      if (!log.active) process.emitWarning(`The ${action} failed. ${messageOf(error)}`, 'BossworkWarning');
    }
  };
  const target = { stop: () => void act({ action: 'stop' }), abort: () => void act({ action: 'kill' }) };
  const interruption = new ShutdownHandler(target, Infinity, []);
  const handle = (signal: NodeJS.Signals, action: SignalAction): void => {
    log.debug({ signal }, 'signal received');
    if (action === 'ignore') return;
    if (action.action === 'stop') interruption.receive(signal);
    else void act(action);
  };
  const listeners = [...signalActions(signals)].map(
    ([signal, action]) => [signal, () => handle(signal, action)] as const,
  );
  for (const [signal, listener] of listeners) process.on(signal, listener);
  return () =>
    void interruption.close().then(() => listeners.forEach(([signal, listener]) => process.off(signal, listener)));
}
