// One run from its first job to its summary.
import { setTimeout as sleep } from 'node:timers/promises';
import { InterruptedError } from '../../core/errors.js';
import type { JobResult } from '../../core/result.js';
import type { ReadReporter } from '../../jobfile/reporter.js';
import type { Logger } from '../../log/logger.js';
import { DEFAULT_SHUTDOWN_TIMEOUT, maxFailuresOf } from '../../pool/options.js';
import type { CoreOptions } from '../../pool/types.js';
import { plural } from '../../util/text.js';
import type { Sink } from '../output/sink.js';
import type { Writer } from '../output/writer.js';
import { screen } from '../screen.js';
import { listenForSignals } from '../signals.js';
import type { Backend } from './backends.js';
import type { Commands } from './commands.js';
import type { RunFlags } from './flags.js';
import type { JobSource } from './job-source.js';
import { Progress } from './progress.js';
import { RunStats } from './run-stats.js';
import { summaryOf } from './summary.js';

/** Milliseconds that an aborted run waits for its output to be read, after the workers have exited. */
const READER_GRACE = 1000;

export interface RunParts {
  flags: RunFlags;
  source: JobSource;
  commands: Commands;
  sink: Sink;
  writer: Writer;
  logger: Logger;
  reporter: ReadReporter;
  showsProgress: boolean;
  open(options: CoreOptions): Backend;
}

export class BatchRun {
  readonly stats = new RunStats();
  /** The signal that has stopped the run. */
  signal: NodeJS.Signals | undefined;
  readonly #parts: RunParts;
  readonly #backend: Backend;
  readonly #progress: Progress;
  /** With a JSON log on stderr, we print nothing else there. */
  readonly #logsOnly: boolean;
  #stopWaiting: () => void = () => undefined;
  #finished = false;

  constructor(parts: RunParts) {
    const { flags, source } = (this.#parts = parts);
    this.#logsOnly = flags.logFormat === 'json' && flags.logFile === undefined;
    this.#progress = new Progress({
      stats: this.stats,
      total: () => source.total,
      activity: () => this.#backend.activity(),
    });
    this.#backend = parts.open({
      signals: false,
      journal: flags.journal,
      stopOnError: flags.stopOnError,
      maxFailures: flags.maxFailures,
      onProgress: (value, job) => this.#progress.report(value, job),
    });
    // With --ordered, results may be held back for long, so count them as they settle.
    if (flags.ordered) this.#backend.core.countWith((record) => this.stats.count(record));
  }

  /** Throws the error that ended the run early. A stop by signal does not throw. */
  async run(): Promise<void> {
    const { flags, source, sink, showsProgress } = this.#parts;
    const controls = {
      stop: (signal: NodeJS.Signals) => this.#quiet(signal),
      abort: () => this.#abort(),
      status: () => screen.say(...this.#progress.lines(Infinity)),
      suspend: (during: () => void) => this.#backend.suspend(during),
    };
    listenForSignals(controls, flags.shutdownTimeout ?? DEFAULT_SHUTDOWN_TIMEOUT);
    sink.onError = () => this.#backend.core.abort();
    if (showsProgress) {
      this.#progress.show();
      void source.count();
    }
    let failure: unknown;
    try {
      await Promise.race([this.#work(), new Promise<void>((resolve) => (this.#stopWaiting = resolve))]);
    } catch (error) {
      if (!(error instanceof InterruptedError)) throw (failure = error);
    } finally {
      this.#finished = true;
      this.#progress.hide();
      if (!sink.error) this.#summarise(failure !== undefined);
    }
  }

  async #work(): Promise<void> {
    const { flags, source, sink, writer } = this.#parts;
    const { core } = this.#backend;
    let complete = false;
    try {
      for await (const record of core.map(source, { ordered: flags.ordered ?? false, handler: flags.handler })) {
        if (!flags.ordered) this.stats.count(record);
        this.#progress.forget(record.id);
        const pending = record.status === 'skipped' ? undefined : this.#print(record);
        if (pending) await pending;
      }
      complete = true;
    } finally {
      await core.close();
      const hasResults = this.stats.done + this.stats.failed > 0;
      writer.end(complete || hasResults);
      await sink.close(complete || hasResults);
      if (!hasResults && sink.replacedFile !== undefined)
        this.#parts.reporter.warn(
          `The input holds no jobs, so the earlier content of ${sink.replacedFile} was removed.`,
        );
    }
  }

  #print(record: JobResult): Promise<void> | undefined {
    const { commands, writer } = this.#parts;
    const output = commands.outputOf(record);
    if (!output) {
      if (record.error) this.stats.addFailure(record.id, record.data, record.error);
      return writer.write(record);
    }
    return commands.withOutput(output, record.error !== undefined, (result, lastStderrLine) => {
      if (record.error) this.stats.addFailure(record.id, record.data, record.error, lastStderrLine);
      return writer.write(record, result);
    });
  }

  #quiet(signal: NodeJS.Signals): void {
    if (this.#finished) return;
    this.signal = signal;
    this.#progress.stopping = true;
    this.#backend.core.quiet(signal);
    this.#parts.logger.info({ signal }, 'stopping');
    const { length } = this.#backend.activity();
    if (length === 0 || signal === 'SIGQUIT' || this.#parts.flags.quiet || this.#logsOnly) return;
    screen.say(
      screen.paint(
        'yellow',
        `Finishing ${plural(length, 'running job')}. Ctrl-C ${signal === 'SIGINT' ? 'again ' : ''}aborts.`,
      ),
    );
  }

  #abort(): void {
    void this.#backend.core
      .close({ force: true })
      .then(() => sleep(READER_GRACE))
      .then(this.#stopWaiting);
  }

  #summarise(broken: boolean): void {
    const { flags, source, logger, commands } = this.#parts;
    const { leftovers } = commands;
    const { done, failed, resumed, elapsed, causes } = this.stats;
    if (broken && done + failed === 0) return;
    const limit = maxFailuresOf({ stopOnError: flags.stopOnError, maxFailures: flags.maxFailures });
    const atLimit = limit === 1 ? 'Stopped at the first failure' : `Stopped after ${plural(limit, 'failure')}`;
    const cutShort = failed >= limit && done + failed !== source.total;
    const stoppedBy = this.signal ? `Stopped by ${this.signal}` : cutShort ? atLimit : undefined;
    if (this.#logsOnly || flags.logFile !== undefined) {
      const fields = { done, failed, resumed, duration: Math.round(elapsed), stoppedBy, causes: causes.slice(0, 20) };
      const level = failed > 0 ? 'error' : leftovers.jobs > 0 ? 'warn' : 'info';
      logger[level]({ ...fields, jobsWithLeftovers: leftovers.jobs || undefined }, 'run ended');
    }
    if (this.#logsOnly || (flags.quiet && failed === 0 && leftovers.jobs === 0 && !stoppedBy)) return;
    screen.say(...summaryOf(this.stats, { stoppedBy, total: source.total, journal: flags.journal, leftovers }));
  }
}
