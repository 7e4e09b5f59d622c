// One run of a batch, from its first job to its summary.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { InterruptedError } from '../core/errors.js';
import type { JobResult } from '../core/result.js';
import { Progress, type ProgressSource } from '../display/progress.js';
import { RunStats } from '../display/run-stats.js';
import type { Logger } from '../log/logger.js';
import { unlessShuttingDown } from '../os/closed-output.js';
import { screen } from '../os/screen.js';
import { system } from '../os/system.js';
import type { Sink } from '../output/sink.js';
import type { ShutdownHandler } from '../process/shutdown-handler.js';
import { withTimeout } from '../util/clock.js';
import { plural } from '../util/text.js';
import { type Backend, openBackend } from './backends.js';
import type { Batch } from './batch.js';
import { Commands } from './commands.js';
import { protectedFilesOf } from './file-conflicts.js';
import { Halt } from './halt.js';
import { countSoon, journalSettingsFor } from './journalled-run.js';
import { openOutputs, type Outputs, RecordPrinter } from './record-printer.js';
import { reportEnd } from './run-end.js';
import { listenForSignals } from './signals.js';
import { type StopRule, stopRulesOf } from './stop-rules.js';
import { type UncaughtErrors, watchUncaughtErrors } from './uncaught-errors.js';

/** Milliseconds that an aborted run waits for its output to be read, after the workers have exited. */
const READER_GRACE = 1000;

/** Milliseconds that the first line of progress waits for the input to be counted. */
const COUNT_WAIT = 1000;

export interface BatchEnd {
  succeeded: boolean;
  /** The signal that has stopped the run. */
  signal?: NodeJS.Signals;
}

/** Throws the error that ended the run early. A stop by signal does not throw. */
export async function runBatch(batch: Batch, sink: Sink, logger: Logger): Promise<BatchEnd> {
  const outputs = await openOutputs(batch, sink).catch(async (error: unknown) => {
    await sink.close(false);
    throw error;
  });
  const commands = new Commands(batch.options, outputs.lineBuffer);
  return new BatchRun(batch, outputs, commands, logger).run().finally(() => commands.close());
}

class BatchRun {
  readonly #batch: Batch;
  readonly #outputs: Outputs;
  readonly #logger: Logger;
  readonly #stats = new RunStats();
  readonly #view: ProgressSource;
  readonly #progress: Progress;
  readonly #printer: RecordPrinter;
  readonly #halt: Halt;
  readonly #pool: Backend;
  readonly #uncaught: UncaughtErrors | undefined;
  readonly #shutdown: ShutdownHandler;
  readonly #abort = new AbortController();
  #signal: NodeJS.Signals | undefined;
  #hasEnded = false;
  #stopLines: (() => void) | undefined;

  constructor(batch: Batch, outputs: Outputs, commands: Commands, logger: Logger) {
    const { options, source, reporter } = batch;
    const stats = this.#stats;
    const total = (): number | undefined => source.total;
    this.#batch = batch;
    this.#outputs = outputs;
    this.#logger = logger;
    this.#view = {
      stats,
      total,
      activity: () => this.#pool.control.activity(),
      waitingFor: () => this.#pool.control.waitingFor?.(),
    };
    this.#progress = new Progress(this.#view);
    this.#printer = new RecordPrinter(outputs, commands, stats.failures, reporter.warn);
    this.#halt = new Halt(stopRulesOf(options), total, (rule) => this.#onHalt(rule));
    this.#pool = openBackend(batch, {
      ...{ logger, stats, spools: commands.spools },
      onProgress: (value, job) => this.#progress.report(value, job),
      extensions: {
        exactStarts: this.#halt.rules.length > 0,
        journal: journalSettingsFor(batch, commands, {
          control: () => this.#pool.control,
          stop: () => this.#shutdown.receive('SIGTERM'),
        }),
        files: { ...commands.fileSettings, protectedFiles: protectedFilesOf(options) },
        onRead: (id) => (outputs.lineBuffer?.onRead(id), batch.redo?.onRead(id)),
        onSettled: (record) => this.#count(record),
      },
    });
    const { core, control } = this.#pool;
    outputs.sink.onError = () => {
      core.quiet();
      unlessShuttingDown(this.#shutdown, () => core.abort());
    };
    if (outputs.joblog) outputs.joblog.sink.onError = () => core.quiet();
    this.#uncaught =
      options.pool.workers === 0
        ? watchUncaughtErrors(core, stats.outsideJobs, logger, options.pool.killTimeout)
        : undefined;
    this.#shutdown = listenForSignals(options.pool.shutdownTimeout, {
      stop: (signal) => this.#onSignal(signal),
      abort: () => this.#abort.abort(),
      status: () => screen.say(...this.#progress.lines(Infinity)),
      suspend: (during) => control.suspend(during),
    });
  }

  async run(): Promise<BatchEnd> {
    const stats = this.#stats;
    const aborted = this.#closeOnAbort();
    if (this.#batch.options.showsProgress) this.#progress.show();
    await this.#startLines();
    await this.#countInput();
    try {
      await Promise.race([this.#runJobs(), aborted]);
    } catch (error) {
      await this.#end({ hasSummary: stats.ended > 0 });
      throw error;
    }
    await this.#end({ hasSummary: true });
    const jobsSucceeded = stats.failed === 0 || this.#halt.stopped?.rule.meansSuccess === true;
    return { succeeded: jobsSucceeded && stats.outsideJobs.count === 0, signal: this.#signal };
  }

  /** The input is counted only when the first line is due, so that a shorter run does not pay for it. */
  async #startLines(): Promise<void> {
    const { options, source } = this.#batch;
    if (options.progressInterval === Infinity) return;
    const { startProgressLines } = await import('../display/progress-line.js');
    let counted: Promise<unknown> | undefined;
    this.#stopLines = startProgressLines(this.#view, {
      interval: options.progressInterval,
      prints: !options.logsOnly,
      logger: options.logsEnd ? this.#logger : undefined,
      prepare: () => (counted ??= withTimeout(COUNT_WAIT, source.count())),
    });
  }

  /** Only a stop rule that needs the total holds up the first job, and only for files. A pipe is counted as jobs run. */
  async #countInput(): Promise<void> {
    const { options, source, reporter } = this.#batch;
    if (this.#halt.rules.some(({ needsTotal }) => needsTotal)) {
      const warning = 'The input is too long to count ahead, so the percentage of --halt applies only near its end.';
      const counted = source.count({ onTooLong: () => reporter.warn(warning) }).then(() => this.#halt.check());
      if (source.isCountable) await counted;
    } else if (options.showsProgress) void source.count();
    if (options.pool.journal !== undefined) countSoon(source, this.#stats);
  }

  async #runJobs(): Promise<void> {
    const { ordered, handler } = this.#batch.options;
    const { key, priority, jobOptions } = this.#batch.form.templates;
    const { core } = this.#pool;
    let complete = false;
    try {
      for await (const record of core.map(this.#batch.source, { ordered, handler, key, priority, ...jobOptions })) {
        this.#progress.forget(record.id);
        const pending = this.#printer.print(record, this.#halt.hasAborted(record));
        if (pending) await pending;
      }
      complete = true;
      if (this.#stats.ended === this.#batch.source.total) this.#batch.redo?.warnOfAbsent(this.#batch.reporter.warn);
    } catch (error) {
      if (!(error instanceof InterruptedError)) throw error;
    } finally {
      await core.close();
      await this.#printer.close(complete, this.#stats.ended > 0);
    }
  }

  /** Resolves only after an abort, which must end the run even if nothing reads its output. */
  async #closeOnAbort(): Promise<void> {
    await once(this.#abort.signal, 'abort');
    await this.#pool.core.close({ force: true });
    await sleep(READER_GRACE);
  }

  async #end({ hasSummary }: { hasSummary: boolean }): Promise<void> {
    await this.#uncaught?.close();
    this.#hasEnded = true;
    this.#progress.hide();
    this.#stopLines?.();
    const stops = { signal: this.#signal, uncaught: this.#uncaught?.stopReason, halt: this.#halt.stopped };
    if (hasSummary && (this.#signal || !this.#outputs.sink.error))
      reportEnd(this.#batch, this.#logger, this.#stats, stops);
  }

  /** Records are counted as they settle, since `ordered` may hold them back for long. */
  #count(record: JobResult): void {
    if (this.#halt.hasAborted(record)) this.#stats.aborted++;
    else this.#stats.count(record);
    this.#halt.count(record);
  }

  #onHalt({ when }: StopRule): void {
    if (when === 'soon') return this.#pool.core.quiet();
    this.#outputs.lineBuffer?.onHalt();
    this.#pool.core.abort();
  }

  #onSignal(signal: NodeJS.Signals): void {
    if (this.#hasEnded) return;
    this.#signal = signal;
    this.#progress.stopping = true;
    this.#pool.core.quiet(signal);
    this.#logger.info({ signal }, 'stopping');
    const { quiet, logsOnly } = this.#batch.options;
    const { length } = this.#pool.control.activity();
    if (length === 0 || signal === system.quitSignal || quiet || logsOnly) return;
    const hint = `Finishing ${plural(length, 'running job')}. Ctrl-C ${signal === 'SIGINT' ? 'again ' : ''}aborts.`;
    screen.say(screen.paint('yellow', hint));
  }
}
