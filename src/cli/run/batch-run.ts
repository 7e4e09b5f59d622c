// One run from its first job to its summary.
import { setTimeout as sleep } from 'node:timers/promises';
import { InterruptedError } from '../../core/errors.js';
import type { JobResult } from '../../core/result.js';
import type { ReadReporter } from '../../jobfile/reporter.js';
import type { Logger } from '../../log/logger.js';
import { system } from '../../os/system.js';
import { DEFAULT_SHUTDOWN_TIMEOUT, maxFailuresOf } from '../../pool/options.js';
import type { CoreOptions } from '../../pool/types.js';
import { plural } from '../../util/text.js';
import { CapturedOutput } from '../output/captured-output.js';
import { CommandPrinter } from '../output/command-printer.js';
import type { LineBuffer } from '../output/line-buffer.js';
import type { Sink } from '../output/sink.js';
import type { CommandResult, Writer } from '../output/writer.js';
import { screen } from '../screen.js';
import { listenForSignals } from '../signals.js';
import type { Backend } from './backends.js';
import type { Commands } from './commands.js';
import type { RunFlags } from './flags.js';
import { Halt } from './halt.js';
import type { JobSource } from './job-source.js';
import { attachToJournal } from './journalled-run.js';
import { loadTagger } from './line-flags.js';
import { Progress } from './progress.js';
import { RunStats } from './run-stats.js';
import { withoutSavedResults } from './saved-results.js';
import { summaryOf } from './summary.js';

/** Milliseconds that an aborted run waits for its output to be read, after the workers have exited. */
const READER_GRACE = 1000;

const TAG_IGNORED = "--tag has no effect on a module's results. Each record has its input in `data`.";

const NO_OUTPUT = new CapturedOutput(Buffer.alloc(0), undefined);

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
  readonly #halt: Halt | undefined;
  /** With a JSON log on stderr, we print nothing else there. */
  readonly #logsOnly: boolean;
  /** With `--tag` or `--line-buffer`, it prints the output of commands in place of the writer. */
  #printer: CommandPrinter | undefined;
  #lineBuffer: LineBuffer | undefined;
  #stopWaiting: () => void = () => undefined;
  #finished = false;
  /** The records from the pool that have been printed. */
  #printed = 0;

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
      // Under any limit, a malformed record fails in its turn, and not before the jobs ahead of it.
      maxFailures: flags.maxFailures || (flags.halt ? Number.MAX_SAFE_INTEGER : undefined),
      onProgress: (value, job) => this.#progress.report(value, job),
    });
    const { core } = this.#backend;
    const rule = flags.halt;
    const stop = (): void => {
      if (!rule || rule.when === 'soon') return core.quiet();
      this.#lineBuffer?.onHalt();
      core.abort();
    };
    this.#halt = rule ? new Halt(rule, () => source.total, stop) : undefined;
    // Records are counted as they settle, since --ordered may hold them back for long.
    core.countWith((record) => {
      if (this.#halt?.hasAborted(record)) this.stats.aborted++;
      else this.stats.count(record);
      this.#halt?.count(record);
    });
  }

  get succeeded(): boolean {
    return this.stats.failed === 0 || this.#halt?.succeeded === true;
  }

  /** Throws the error that ended the run early. A stop by signal does not throw. */
  async run(): Promise<void> {
    const { flags, source, sink, showsProgress } = this.#parts;
    if (flags.tag || flags.lineBuffer) await this.#loadPrinter();
    const controls = {
      stop: (signal: NodeJS.Signals) => this.#quiet(signal),
      abort: () => this.#abort(),
      status: () => screen.say(...this.#progress.lines(Infinity)),
      suspend: (during: () => void) => this.#backend.suspend(during),
    };
    const shutdown = listenForSignals(controls, flags.shutdownTimeout ?? DEFAULT_SHUTDOWN_TIMEOUT);
    sink.onError = () => this.#backend.core.abort();
    if (showsProgress) this.#progress.show();
    if (this.#halt?.rule.percent) await this.#countForHalt();
    else if (showsProgress) void source.count();
    if (flags.journal !== undefined)
      attachToJournal(this.#parts, this.#backend, this.stats, () => this.signal ?? shutdown.receive('SIGTERM'));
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

  async #loadPrinter(): Promise<void> {
    const { flags, commands, sink } = this.#parts;
    this.#printer = new CommandPrinter(sink, await loadTagger(flags, commands.shape));
    if (!flags.lineBuffer || !commands.factory) return;
    const { LineBuffer } = await import('../output/line-buffer.js');
    const lineBuffer = new LineBuffer(this.#printer, flags.ordered ?? false);
    this.#lineBuffer = commands.factory.watcher = lineBuffer;
    this.#backend.core.watchReads((id) => lineBuffer.onRead(id));
  }

  /** Files are counted before the first job starts. A pipe is counted while jobs run. */
  async #countForHalt(): Promise<void> {
    const { source, reporter } = this.#parts;
    const warning = 'The input is too long to count ahead, so the percentage of --halt applies only near its end.';
    const counted = source.count({ onTooLong: () => reporter.warn(warning) }).then(() => this.#halt?.check());
    if (source.isCountable) await counted;
  }

  async #work(): Promise<void> {
    const { flags, sink, writer } = this.#parts;
    const { core } = this.#backend;
    let complete = false;
    try {
      for await (const record of core.map(this.#jobs(), { ordered: flags.ordered ?? false, handler: flags.handler })) {
        this.#progress.forget(record.id);
        const pending = record.status === 'skipped' ? this.#lineBuffer?.finish(record) : this.#print(record);
        if (pending) await pending;
        this.#printed++;
      }
      complete = true;
    } finally {
      await core.close();
      await this.#lineBuffer?.close();
      const hasResults = this.stats.done + this.stats.failed > 0;
      writer.end(complete || hasResults);
      await sink.close(complete || hasResults);
      if (!hasResults && sink.replacedFile !== undefined)
        this.#parts.reporter.warn(
          `The input holds no jobs, so the earlier content of ${sink.replacedFile} was removed.`,
        );
    }
  }

  #jobs(): AsyncIterable<unknown> {
    const { flags, source, sink, writer } = this.#parts;
    if (flags.journal === undefined || flags.worker === undefined || flags.halt || !writer.writeSaved) return source;
    return withoutSavedResults(source, {
      handler: flags.handler ?? 'default',
      sink,
      write: writer.writeSaved,
      journal: () => this.#backend.core.journal,
      mayPrint: (passedOn) => !flags.ordered || passedOn === this.#printed,
      onPrinted: () => void (this.stats.done++, this.stats.resumed++),
    });
  }

  #print(record: JobResult): Promise<void> | undefined {
    const { commands, writer } = this.#parts;
    const output = commands.outputOf(record);
    const aborted = this.#halt?.hasAborted(record);
    if (!output) {
      if (record.error && !aborted) this.stats.failures.add(record.id, record.data, record.error);
      // Only a result shows that the nodes of a queue run a module.
      if (this.#printer && record.status === 'done') this.#parts.reporter.warn(TAG_IGNORED);
      return writer.write(record);
    }
    return commands.withOutput(output, record.error !== undefined, (result, lastStderrLine) => {
      // As in GNU parallel, a command that was cut off prints nothing.
      if (aborted) return this.#printCommand(record, { ...result, stdout: NO_OUTPUT, stderr: NO_OUTPUT }, true);
      if (record.error) this.stats.failures.add(record.id, record.data, record.error, lastStderrLine);
      return this.#printCommand(record, result, false);
    });
  }

  #printCommand(record: JobResult, result: CommandResult, aborted: boolean): Promise<void> | undefined {
    if (this.#lineBuffer) return this.#lineBuffer.finish(record, result, aborted);
    if (!this.#printer) return this.#parts.writer.write(record, result);
    return this.#printer.print(record.data, result.stdout.bytes(), result.stderr.bytes());
  }

  #quiet(signal: NodeJS.Signals): void {
    if (this.#finished) return;
    this.signal = signal;
    this.#progress.stopping = true;
    this.#backend.core.quiet(signal);
    this.#parts.logger.info({ signal }, 'stopping');
    const { length } = this.#backend.activity();
    if (length === 0 || signal === system.quitSignal || this.#parts.flags.quiet || this.#logsOnly) return;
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
    const { done, failed, resumed, failedBefore, elapsed, failures } = this.stats;
    if (broken && done + failed === 0) return;
    const limit = maxFailuresOf({ stopOnError: flags.stopOnError, maxFailures: flags.maxFailures });
    const atLimit = limit === 1 ? 'Stopped at the first failure' : `Stopped after ${plural(limit, 'failure')}`;
    const cutShort = failed - failedBefore >= limit && done + failed !== source.total;
    const halted = done + failed === source.total ? undefined : this.#halt?.reason;
    const stoppedBy = this.signal ? `Stopped by ${this.signal}` : cutShort ? atLimit : halted;
    if (this.#logsOnly || flags.logFile !== undefined) {
      const fields = {
        done,
        failed,
        aborted: this.stats.aborted || undefined,
        resumed,
        duration: Math.round(elapsed),
        stoppedBy,
        causes: failures.causes.slice(0, 20),
      };
      const level = failed > 0 ? 'error' : leftovers.jobs > 0 ? 'warn' : 'info';
      logger[level]({ ...fields, jobsWithLeftovers: leftovers.jobs || undefined }, 'run ended');
    }
    const succeeded = this.#halt?.succeeded === true && !this.signal;
    if (this.#logsOnly || (flags.quiet && leftovers.jobs === 0 && (succeeded || (failed === 0 && !stoppedBy)))) return;
    screen.say(
      ...summaryOf(this.stats, {
        stoppedBy,
        succeeded,
        total: source.total,
        journal: flags.journal,
        skipFailed: flags.skipFailed,
        leftovers,
      }),
    );
  }
}
