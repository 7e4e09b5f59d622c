// Maps signals to service requests.
import { constants } from 'node:os';
import { check, isRecord } from '../../core/checks.js';
import { durationOf } from '../../util/units.js';
import type { Request } from './requests.js';

export type SignalAction = Request | 'ignore';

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

export function signalActions(option: boolean | Record<string, string> = true): Map<NodeJS.Signals, SignalAction> {
  const overrides = Object.entries(isRecord(option) ? option : {}).map((pair) => parseMapping(...pair));
  return new Map(option === false ? [] : [...DEFAULT_ACTIONS, ...overrides.filter((mapping) => mapping !== undefined)]);
}
