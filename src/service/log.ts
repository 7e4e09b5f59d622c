// A service's log, whose level and file may change with a reload.
import { resolve } from 'node:path';
import { orOff } from '../core/checks.js';
import { LogFile } from '../log/log-file.js';
import { levelOf, type Logger, openLogger } from '../log/logger.js';
import type { OutputSink } from '../process/node-transport.js';
import { byLines } from '../util/lines.js';
import type { ServeOptions } from './options.js';

const SILENT = openLogger('silent', 'json', () => undefined);

export class ServiceLog implements Logger {
  /** Whether logging is enabled. */
  active = false;
  /**
   * Whether all output must go through the log, because it is a file, a custom logger or JSON that raw text would
   * corrupt.
   */
  exclusive = false;
  /** Whether the CLI started the service. The CLI logs by default and keeps stdout free. */
  readonly isCli: boolean;
  #logger = SILENT;
  /** For workers' output, which is logged at any log level. */
  #unfiltered = SILENT;
  #file: LogFile | undefined;

  constructor(isCli: boolean) {
    this.isCli = isCli;
  }

  /** Applies the options and reopens the log file. If that throws, the previous configuration stays in effect. */
  configure(options: ServeOptions): void {
    const { logger, logFile, logFormat, logRotateSize = 2 ** 20, logRotateCount: count = 5 } = options;
    const file =
      logFile === undefined ? undefined : new LogFile(resolve(logFile), { size: orOff(logRotateSize), count });
    this.close();
    this.#file = file;
    const level = levelOf(options) ?? (this.isCli || file || logFormat ? 'info' : 'silent');
    const format = logFormat ?? (file ? 'json' : 'pretty');
    const write = (line: string): void => void (file ?? process.stderr).write(line);
    this.#logger = logger ?? openLogger(level, format, write);
    this.#unfiltered = logger ?? openLogger('info', format, write);
    this.active = logger !== undefined || level !== 'silent';
    this.exclusive = logger !== undefined || file !== undefined || format === 'json';
  }

  /** Logs a process's output, line by line. */
  capture(fields: object, stream: 'stdout' | 'stderr'): OutputSink {
    return byLines((lines) => {
      for (const line of lines
        .toString()
        .replace(/\r?\n$/, '')
        .split(/\r?\n/))
        this.show({ ...fields, stream }, line);
    });
  }

  /** Logs a message regardless of the log level. */
  show(fields: object, message: string): void {
    this.#unfiltered.info(fields, message);
  }

  readonly debug: Logger['debug'] = (fields, message) => this.#logger.debug(fields, message);
  readonly info: Logger['info'] = (fields, message) => this.#logger.info(fields, message);
  readonly warn: Logger['warn'] = (fields, message) => this.#logger.warn(fields, message);
  readonly error: Logger['error'] = (fields, message) => this.#logger.error(fields, message);

  close(): void {
    this.#file?.close();
    this.#file = undefined;
  }
}
