// The logging flags, and the logger that they configure.
import { type Command, Option } from 'commander';
import { LogFile } from '../log/log-file.js';
import {
  levelOf,
  LOG_FORMATS,
  LOG_LEVELS,
  type LogFormat,
  type Logger,
  type LogLevel,
  openLogger,
} from '../log/logger.js';
import { screen } from '../os/screen.js';
import { parseText } from './values.js';

export interface LogFlags {
  quiet?: boolean;
  verbose?: boolean;
  logLevel?: LogLevel;
  logFile?: string;
  logFormat?: LogFormat;
}

export function addLogFlags(command: Command): Command {
  return command
    .optionsGroup('Messages:')
    .addOption(new Option('-q, --quiet', 'print only what went wrong').conflicts('verbose'))
    .option('-v, --verbose', 'log what every worker does')
    .addOption(new Option('--log-level <level>', 'debug, info, warn, error or silent').choices(LOG_LEVELS))
    .option('--log-file <file>', 'append the log to a file', parseText)
    .addOption(new Option('--log-format <format>', 'pretty, or json (the default in a file)').choices(LOG_FORMATS));
}

/** `defaultLevel` applies if no logging flag is given. */
export function loggerFor(flags: LogFlags, defaultLevel: LogLevel): Logger {
  const { logFile, logFormat } = flags;
  const file = logFile === undefined ? undefined : new LogFile(logFile);
  const level = levelOf({ ...flags, quiet: flags.quiet && !file }) ?? (file || logFormat ? 'info' : defaultLevel);
  const write = (line: string): void => (file ? file.write(line) : screen.say(line.trimEnd()));
  return openLogger(level, logFormat ?? (file ? 'json' : 'pretty'), write);
}
