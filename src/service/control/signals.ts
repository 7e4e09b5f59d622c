// Maps signals to service requests, and listens for them.
import { constants } from 'node:os';
import { check, isRecord } from '../../core/checks.js';
import { messageOf } from '../../core/errors.js';
import { ShutdownHandler } from '../../process/shutdown-handler.js';
import { durationOf } from '../../util/units.js';
import type { ServiceLog } from '../log.js';
import type { ServeOptions } from '../options.js';
import { dumpLines, statusLines } from './report.js';
import type { ProcessDump, Request, Status } from './requests.js';
import { TerminalWatcher } from './terminal.js';

type SignalAction = Request | 'ignore';

const DEFAULT_ACTIONS: [NodeJS.Signals, SignalAction][] = [
  ['SIGTERM', { action: 'stop' }],
  ['SIGINT', { action: 'stop' }],
  ['SIGQUIT', { action: 'kill' }],
  ['SIGHUP', { action: 'restart' }],
  ['SIGUSR1', { action: 'restart', keepConfig: true }],
  ['SIGUSR2', { action: 'reload' }],
  ['SIGTTIN', { action: 'status' }],
];

const SIMPLE_ACTIONS = ['status', 'reload', 'restart', 'upgrade', 'dump', 'stop', 'kill'] as const;
export const ACTIONS = `${SIMPLE_ACTIONS.join(', ')}, force-restart, ignore or send:SIGNAL[:INTERVAL]`;

function parseSignal(name: string): NodeJS.Signals | undefined {
  const full = `SIG${name.toUpperCase().replace(/^SIG/, '')}`;
  return Object.hasOwn(constants.signals, full) ? (full as NodeJS.Signals) : undefined;
}

function parseAction(text: string): SignalAction | undefined {
  if (text === 'ignore') return text;
  if (text === 'force-restart') return { action: 'restart', force: true };
  const [, name, intervalText = '0'] = /^send:(\w+)(?::(.+))?$/.exec(text) ?? [];
  const [signal, interval] = [parseSignal(name ?? ''), durationOf(intervalText)];
  if (signal && interval !== undefined && interval < Infinity) return { action: 'send', signal, interval };
  const action = SIMPLE_ACTIONS.find((each) => each === text);
  return action && { action };
}

/** Returns `undefined` if the signal or the action is unknown, or if the signal cannot be caught. */
export function parseMapping(name: string, text: unknown): [NodeJS.Signals, SignalAction] | undefined {
  const [signal, action] = [parseSignal(name), parseAction(String(text))];
  return signal && action && signal !== 'SIGKILL' && signal !== 'SIGSTOP' ? [signal, action] : undefined;
}

export const SIGNALS_RULE = check(
  `false, or an object such as { HUP: 'reload' } whose actions are ${ACTIONS}`,
  (value) =>
    typeof value === 'boolean' || (isRecord(value) && Object.entries(value).every((pair) => parseMapping(...pair))),
);

function signalActions(option: boolean | Record<string, string> = true): Map<NodeJS.Signals, SignalAction> {
  const overrides = Object.entries(isRecord(option) ? option : {}).map((pair) => parseMapping(...pair));
  return new Map(option === false ? [] : [...DEFAULT_ACTIONS, ...overrides.filter((mapping) => mapping !== undefined)]);
}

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
      if (!log.active) process.emitWarning(`The ${action} failed. ${messageOf(error)}`, 'BossworkWarning');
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
