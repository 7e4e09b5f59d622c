// One run from its first job to its summary.
import { setTimeout as sleep } from 'node:timers/promises';
import { InterruptedError } from '../core/errors.js';
import type { ReadReporter } from '../jobfile/reporter.js';
import type { Logger } from '../log/logger.js';
import { system } from '../os/system.js';
import type { PoolExtensions } from '../pool/extensions.js';
import { DEFAULT_SHUTDOWN_TIMEOUT } from '../pool/options.js';
import type { CoreOptions } from '../pool/types.js';
import { plural } from '../util/text.js';
import type { Sink } from '../output/sink.js';
import type { Writer } from '../output/writer.js';
import { screen } from '../os/screen.js';
import { listenForSignals } from '../cli/signals.js';
import type { Backend } from '../cli/run/backends.js';
import type { Commands } from './commands.js';
import type { RunFlags } from '../cli/run/flags.js';
import { Halt } from './halt.js';
import type { JobSource } from './job-source.js';
import { countSoon, journalSettingsFor } from '../cli/run/journalled-run.js';
import { Progress } from '../display/progress.js';
import { logsOnly } from '../cli/run/read-reporter.js';
import { RecordPrinter } from './record-printer.js';
import { reportEnd } from './run-end.js';
import { RunStats } from '../display/run-stats.js';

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
  open(options: CoreOptions, extensions: PoolExtensions): Backend;
}

export class BatchRun {
  readonly stats = new RunStats();
  /** The signal that has stopped the run. */
  signal: NodeJS.Signals | undefined;
  readonly #parts: RunParts;
  readonly #backend: Backend;
  readonly #progress: Progress;
  readonly #halt: Halt | undefined;
  readonly #printer: RecordPrinter;
  #stopWaiting: () => void = () => undefined;
  #stop: () => unknown = () => undefined;
  #finished = false;

  constructor(parts: RunParts) {
    const { flags, source } = (this.#parts = parts);
    this.#progress = new Progress({
      stats: this.stats,
      total: () => source.total,
      activity: () => this.#backend.control.activity(),
    });
    this.#backend = parts.open(
      {
        signals: false,
        journal: flags.journal,
        stopOnError: flags.stopOnError,
        maxFailures: flags.maxFailures,
        onProgress: (value, job) => this.#progress.report(value, job),
      },
      {
        exactStarts: Boolean(flags.halt),
        journal: journalSettingsFor(
          parts,
          () => this.#backend.control,
          () => this.#stop(),
        ),
        onRead: (id) => this.#printer.onRead(id),
        // Records are counted as they settle, since --ordered may hold them back for long.
        onSettled: (record) => {
          if (this.#halt?.hasAborted(record)) this.stats.aborted++;
          else this.stats.count(record);
          this.#halt?.count(record);
        },
      },
    );
    const { core } = this.#backend;
    this.stats.workerErrors.watch(this.#backend, flags);
    const rule = flags.halt;
    const stop = (): void => {
      if (!rule || rule.when === 'soon') return core.quiet();
      this.#printer.onHalt();
      core.abort();
    };
    this.#halt = rule ? new Halt(rule, () => source.total, stop) : undefined;
    this.#printer = new RecordPrinter(parts, this.stats.failures, this.#halt);
  }

  get succeeded(): boolean {
    return this.stats.failed === 0 || this.#halt?.succeeded === true;
  }

  /** Throws the error that ended the run early. A stop by signal does not throw. */
  async run(): Promise<void> {
    const { flags, source, sink, showsProgress } = this.#parts;
    await this.#printer.start(this.#backend.core).catch(async (error: unknown) => {
      await sink.close(false);
      throw error;
    });
    const controls = {
      stop: (signal: NodeJS.Signals) => this.#quiet(signal),
      abort: () => this.#abort(),
      status: () => screen.say(...this.#progress.lines(Infinity)),
      suspend: (during: () => void) => this.#backend.control.suspend(during),
    };
    const shutdown = listenForSignals(controls, flags.shutdownTimeout ?? DEFAULT_SHUTDOWN_TIMEOUT);
    sink.onError = () => this.#backend.core.abort();
    if (showsProgress) this.#progress.show();
    if (this.#halt?.rule.percent) await this.#countForHalt();
    else if (showsProgress) void source.count();
    this.#stop = () => this.signal ?? shutdown.receive('SIGTERM');
    if (flags.journal !== undefined) countSoon(source, this.stats);
    let failure: unknown;
    try {
      await Promise.race([this.#work(), new Promise<void>((resolve) => (this.#stopWaiting = resolve))]);
    } catch (error) {
      if (!(error instanceof InterruptedError)) throw (failure = error);
    } finally {
      await this.stats.workerErrors.close();
      this.#finished = true;
      this.#progress.hide();
      const hasNothingToSay = failure !== undefined && this.stats.done + this.stats.failed === 0;
      if (!sink.error && !hasNothingToSay) reportEnd(this.#parts, this.stats, this.#halt, this.signal);
    }
  }

  /** Files are counted before the first job starts. A pipe is counted while jobs run. */
  async #countForHalt(): Promise<void> {
    const { source, reporter } = this.#parts;
    const warning = 'The input is too long to count ahead, so the percentage of --halt applies only near its end.';
    const counted = source.count({ onTooLong: () => reporter.warn(warning) }).then(() => this.#halt?.check());
    if (source.isCountable) await counted;
  }

  async #work(): Promise<void> {
    const { flags, source, sink, writer } = this.#parts;
    const { core } = this.#backend;
    let complete = false;
    try {
      for await (const record of core.map(source, { ordered: flags.ordered ?? false, handler: flags.handler })) {
        this.#progress.forget(record.id);
        const pending = this.#printer.print(record);
        if (pending) await pending;
      }
      complete = true;
    } finally {
      await core.close();
      await this.#printer.close();
      const hasResults = this.stats.done + this.stats.failed > 0;
      writer.end(complete || hasResults);
      await sink.close(complete || hasResults);
      if (!hasResults && sink.replacedFile !== undefined)
        this.#parts.reporter.warn(
          `The input holds no jobs, so the earlier content of ${sink.replacedFile} was removed.`,
        );
      this.#printer.closeJoblog(complete);
    }
  }

  #quiet(signal: NodeJS.Signals): void {
    if (this.#finished) return;
    this.signal = signal;
    this.#progress.stopping = true;
    this.#backend.core.quiet(signal);
    this.#parts.logger.info({ signal }, 'stopping');
    const { flags } = this.#parts;
    const { length } = this.#backend.control.activity();
    if (length === 0 || signal === system.quitSignal || flags.quiet || logsOnly(flags)) return;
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
}
