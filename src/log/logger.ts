// Log levels, formats and the pino logger.
import type { Logger as Pino, pino } from 'pino';
import { loadPackage } from '../core/installation.js';
import { printable } from '../util/text.js';
import { prettyLine } from './pretty.js';

export const LOG_LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'] as const;
export const LOG_FORMATS = ['pretty', 'json'] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];
export type LogFormat = (typeof LOG_FORMATS)[number];

/** The part of a pino logger that bosswork uses. */
export type Logger = Record<'debug' | 'info' | 'warn' | 'error', (fields: object, message: string) => void>;

/** The level that the options ask for, if any does. */
export function levelOf({
  logLevel,
  verbose,
  quiet,
}: {
  logLevel?: LogLevel;
  verbose?: boolean;
  quiet?: boolean;
}): LogLevel | undefined {
  return logLevel ?? (verbose ? 'debug' : quiet ? 'error' : undefined);
}

/** A pino logger that loads pino with its first line, since most runs have none. */
export function openLogger(level: LogLevel, format: LogFormat, write: (line: string) => void): Logger {
  let loaded: Pino | undefined;
  const destination = {
    write: (json: string): void => write(format === 'json' ? `${printable(json.trimEnd())}\n` : prettyLine(json)),
  };
  const method = (name: keyof Logger): Logger['info'] => {
    if (LOG_LEVELS.indexOf(name) < LOG_LEVELS.indexOf(level)) return () => undefined;
    return (fields, message) => {
      loaded ??= (loadPackage('pino') as typeof pino)({ level }, destination);
      loaded[name](fields, '%s', message);
    };
  };
  return { debug: method('debug'), info: method('info'), warn: method('warn'), error: method('error') };
}
