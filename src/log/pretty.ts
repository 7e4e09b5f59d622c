// The human-readable log format.
import { isRecord } from '../core/checks.js';
import { printable } from '../util/text.js';

const LEVELS: Record<number, string> = { 10: 'TRACE', 20: 'DEBUG', 30: 'INFO', 40: 'WARN', 50: 'ERROR', 60: 'FATAL' };
const HIDDEN = new Set(['level', 'time', 'pid', 'hostname', 'msg', 'err']);

function shown(value: unknown): string {
  return typeof value === 'string' && /^[\w./:@-]+$/.test(value) ? value : JSON.stringify(value);
}

function localTime(time: number): string {
  const local = new Date(time - new Date(time).getTimezoneOffset() * 60_000);
  return local.toISOString().slice(0, 23).replace('T', ' ');
}

/** One of pino's lines, for a person. Only a stack takes further lines, and those are indented. */
export function prettyLine(json: string): string {
  const entry = JSON.parse(json) as { level: number; time: number; msg?: string; err?: unknown };
  const fields = Object.entries(entry).filter(([name, value]) => !HIDDEN.has(name) && value !== null);
  const words = [localTime(entry.time), LEVELS[entry.level].padEnd(5), entry.msg ?? ''];
  const lines = [[...words, ...fields.map(([name, value]) => `${name}=${shown(value)}`)].join(' ')];
  if (isRecord(entry.err)) {
    const { message, stack } = entry.err as { message: string; stack?: string };
    const text = stack?.includes(message) ? stack : `${message}\n${stack ?? ''}`;
    lines.push(...text.split('\n').flatMap((line) => (line ? `    ${line}` : [])));
  }
  return `${lines.map(printable).join('\n')}\n`;
}
