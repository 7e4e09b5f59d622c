// `--joblog`: a line for each command, in the columns of GNU parallel's job log.
import { UsageError } from '../core/errors.js';
import type { JobResult } from '../core/result.js';
import { withRawBytes } from '../util/bytes.js';
import { printable } from '../util/text.js';
import { FileSink } from './sink.js';
import type { CommandResult } from './writer.js';

const HEADER = 'Seq\tHost\tStarttime\tJobRuntime\tSend\tReceive\tExitval\tSignal\tCommand\n';
/** The number of the signal with which the boss ends a command, by the code of its error. */
const SIGNALS: Partial<Record<string, number>> = { ERR_JOB_TIMEOUT: 15, ERR_JOB_ABORTED: 15, ERR_JOB_MEMORY: 9 };

const seconds = (milliseconds: number): string => (milliseconds / 1000).toFixed(3);

/** Gives a job's command. It may throw. */
type Show = (id: number, data: unknown, slot: number) => string | undefined;

export class Joblog {
  /** If it cannot be written, `close()` throws. */
  readonly sink: FileSink;
  readonly #show: Show;
  #begun = false;

  constructor(path: string, show: Show) {
    if (/^(?:\+|-$)/.test(path))
      throw new UsageError('--joblog takes the name of a file, and replaces that file. To resume, add --journal FILE.');
    this.sink = new FileSink(path, '--joblog');
    this.#show = show;
  }

  /** If it returns a promise, the next record waits for that. */
  write(record: JobResult, { stdout, exitCode }: CommandResult): Promise<void> | undefined {
    const { id, startedAt = 0, duration = 0, error } = record;
    let received = 0;
    for (const { length } of stdout.bytes()) received += length;
    const signal = SIGNALS[String(error?.code)] ?? 0;
    // As in GNU parallel, a timeout is -1 however the command then exits. One that traps TERM may exit 0.
    const status = signal || (error && !exitCode) ? -1 : exitCode;
    const times = [seconds(startedAt), seconds(duration).padStart(10)];
    const cells = [id, ':', ...times, 0, received, status, signal, printable(this.#commandOf(record))];
    this.sink.write(withRawBytes(`${this.#begun ? '' : HEADER}${cells.join('\t')}\n`));
    this.#begun = true;
    return this.sink.backpressure;
  }

  /** Unless the run is `complete`, a file that has got no line keeps its content. */
  async close(complete: boolean): Promise<void> {
    if (complete && !this.#begun) this.sink.write(HEADER);
    await this.sink.close(false);
    if (this.sink.error) throw this.sink.error;
  }

  #commandOf({ id, slot = 1, data, attempts }: JobResult): string {
    try {
      return attempts > 0 ? (this.#show(id, data, slot) ?? '') : '';
    } catch {
      // The record does not fit the command, and the job's error says why.
      return '';
    }
  }
}
