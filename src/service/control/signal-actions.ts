// What each signal asks of a service.
import { constants } from 'node:os';
import { check, isRecord } from '../../core/checks.js';
import { durationOf } from '../../util/units.js';
import type { Request } from './requests.js';

export type SignalAction = Request | 'ignore';

const USUAL: [NodeJS.Signals, SignalAction][] = [
  ['SIGTERM', { action: 'stop' }],
  ['SIGINT', { action: 'stop' }],
  ['SIGQUIT', { action: 'kill' }],
  ['SIGHUP', { action: 'restart' }],
  ['SIGUSR1', { action: 'restart', keepConfig: true }],
  ['SIGUSR2', { action: 'reload' }],
  ['SIGTTIN', { action: 'status' }],
];

const PLAIN = ['status', 'reload', 'restart', 'upgrade', 'dump', 'stop', 'kill'] as const;
export const ACTIONS = `${PLAIN.join(', ')}, force-restart, ignore or send:SIGNAL[:INTERVAL]`;

function signalOf(name: string): NodeJS.Signals | undefined {
  const full = `SIG${name.toUpperCase().replace(/^SIG/, '')}`;
  return Object.hasOwn(constants.signals, full) ? (full as NodeJS.Signals) : undefined;
}

function actionOf(text: string): SignalAction | undefined {
  if (text === 'ignore') return text;
  if (text === 'force-restart') return { action: 'restart', force: true };
  const [, name, typed = '0'] = /^send:(\w+)(?::(.+))?$/.exec(text) ?? [];
  const [signal, interval] = [signalOf(name ?? ''), durationOf(typed)];
  if (signal && interval !== undefined && interval < Infinity) return { action: 'send', signal, interval };
  const action = PLAIN.find((each) => each === text);
  return action && { action };
}

/** `undefined` if either is unknown, or the signal cannot be caught. */
export function mappingOf(name: string, text: unknown): [NodeJS.Signals, SignalAction] | undefined {
  const [signal, action] = [signalOf(name), actionOf(String(text))];
  return signal && action && signal !== 'SIGKILL' && signal !== 'SIGSTOP' ? [signal, action] : undefined;
}

export const SIGNALS_RULE = check(
  `false, or an object such as { HUP: 'reload' } whose actions are ${ACTIONS}`,
  (value) =>
    typeof value === 'boolean' || (isRecord(value) && Object.entries(value).every((pair) => mappingOf(...pair))),
);

export function signalActions(option: boolean | Record<string, string> = true): Map<NodeJS.Signals, SignalAction> {
  const own = Object.entries(isRecord(option) ? option : {}).map((pair) => mappingOf(...pair));
  return new Map(option === false ? [] : [...USUAL, ...own.filter((mapping) => mapping !== undefined)]);
}
