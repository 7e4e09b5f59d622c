// One run from its first job to its summary.
import { setTimeout as sleep } from 'node:timers/promises';
import { InterruptedError } from '../../errors.js';
import type { Logger } from '../../log/logger.js';
import { DEFAULT_SHUTDOWN_TIMEOUT } from '../../pool/options.js';
import type { IntakeOptions } from '../../pool/types.js';
import type { JobResult } from '../../result.js';
import { plural } from '../../text.js';
import type { Sink } from '../output/sink.js';
import type { Writer } from '../output/writer.js';
import { screen } from '../screen.js';
import { listenForSignals } from '../signals.js';
import type { Backend } from './backends.js';
import type { Commands } from './commands.js';
import type { Feed } from './feed.js';
import type { RunFlags } from './flags.js';
import { Progress } from './progress.js';
import { summaryOf } from './summary.js';
import { Tally } from './tally.js';

/** Milliseconds for which a forced stop waits for a reader of the output, once the workers are gone. */
const READER_GRACE = 1000;

export interface RunParts {
  flags: RunFlags;
  feed: Feed;
  commands: Commands;
  sink: Sink;
  writer: Writer;
  logger: Logger;
  showsProgress: boolean;
  open(options: IntakeOptions): Backend;
}

export class BatchRun {
  readonly tally = new Tally();
  /** The signal that has stopped the run. */
  signal: NodeJS.Signals | undefined;
  readonly #parts: RunParts;
  readonly #backend: Backend;
  readonly #progress: Progress;
  /** With a JSON log on stderr, nothing else of ours goes there. */
  readonly #logsOnly: boolean;
  #giveUp: () => void = () => undefined;
  #over = false;

  constructor(parts: RunParts) {
    const { flags, feed } = (this.#parts = parts);
    this.#logsOnly = flags.logFormat === 'json' && flags.logFile === undefined;
    this.#progress = new Progress({
      tally: this.tally,
      total: () => feed.total,
      activity: () => this.#backend.activity(),
    });
    this.#backend = parts.open({
      signals: false,
      journal: flags.journal,
      stopOnError: flags.stopOnError,
      onProgress: (value, job) => this.#progress.report(value, job),
    });
    // Ordered records may wait long for their turn, and the display should not.
    if (flags.ordered) this.#backend.intake.tallyWith((record) => this.tally.count(record));
  }

  /** Throws what kept the run from going on, unless that was a signal. */
  async run(): Promise<void> {
    const { flags, feed, sink, showsProgress } = this.#parts;
    const controls = {
      stop: (signal: NodeJS.Signals) => this.#stop(signal),
      force: () => this.#force(),
      status: () => screen.say(...this.#progress.lines(Infinity)),
      suspend: (during: () => void) => this.#backend.suspend(during),
    };
    listenForSignals(controls, flags.shutdownTimeout ?? DEFAULT_SHUTDOWN_TIMEOUT);
    sink.onError = () => this.#backend.intake.force();
    if (showsProgress) {
      this.#progress.show();
      void feed.count();
    }
    let failure: unknown;
    try {
      await Promise.race([this.#work(), new Promise<void>((resolve) => (this.#giveUp = resolve))]);
    } catch (error) {
      if (!(error instanceof InterruptedError)) throw (failure = error);
    } finally {
      this.#over = true;
      this.#progress.hide();
      if (!sink.error) this.#summarise(failure !== undefined);
    }
  }

  async #work(): Promise<void> {
    const { flags, feed, sink, writer } = this.#parts;
    const { intake } = this.#backend;
    let complete = false;
    try {
      for await (const record of intake.map(feed, { ordered: flags.ordered ?? false, handler: flags.handler })) {
        if (!flags.ordered) this.tally.count(record);
        this.#progress.forget(record.id);
        const pending = record.status === 'skipped' ? undefined : this.#print(record);
        if (pending) await pending;
      }
      complete = true;
    } finally {
      await intake.close();
      writer.end?.();
      await sink.close(complete || this.tally.done + this.tally.failed > 0);
    }
  }

  #print(record: JobResult): Promise<void> | undefined {
    const { commands, writer } = this.#parts;
    const output = commands.outputOf(record);
    if (!output) {
      if (record.error) this.tally.explain(record.id, record.data, record.error);
      return writer.write(record);
    }
    return commands.lend(output, record.error !== undefined, (result, lastWords) => {
      if (record.error) this.tally.explain(record.id, record.data, record.error, lastWords);
      return writer.write(record, result);
    });
  }

  #stop(signal: NodeJS.Signals): void {
    if (this.#over) return;
    this.signal = signal;
    this.#progress.stopping = true;
    this.#backend.intake.interrupt(signal);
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

  #force(): void {
    void this.#backend.intake
      .close({ force: true })
      .then(() => sleep(READER_GRACE))
      .then(this.#giveUp);
  }

  #summarise(broken: boolean): void {
    const { flags, feed, logger, commands } = this.#parts;
    const { leftovers } = commands;
    const { done, failed, resumed, elapsed, causes } = this.tally;
    if (broken && done + failed === 0) return;
    const cutShort = failed > 0 && flags.stopOnError && done + failed !== feed.total;
    const stoppedBy = this.signal ? `Stopped by ${this.signal}` : cutShort ? 'Stopped at the first failure' : undefined;
    if (this.#logsOnly || flags.logFile !== undefined) {
      const fields = { done, failed, resumed, duration: Math.round(elapsed), stoppedBy, causes: causes.slice(0, 20) };
      const level = failed > 0 ? 'error' : leftovers.jobs > 0 ? 'warn' : 'info';
      logger[level]({ ...fields, jobsWithLeftovers: leftovers.jobs || undefined }, 'run ended');
    }
    if (this.#logsOnly || (flags.quiet && failed === 0 && leftovers.jobs === 0 && !stoppedBy)) return;
    screen.say(...summaryOf(this.tally, { stoppedBy, total: feed.total, journal: flags.journal, leftovers }));
  }
}
