// Prints each job of a run: its record, or the output of its command.
import type { JobResult } from '../core/result.js';
import type { PoolCore } from '../pool/pool-core.js';
import { CapturedOutput } from '../output/captured-output.js';
import { CommandPrinter } from '../output/command-printer.js';
import type { LineBuffer } from '../output/line-buffer.js';
import type { CommandResult } from '../output/writer.js';
import type { RunParts } from './batch-run.js';
import type { FailureGroups } from '../causes/failure-groups.js';
import type { Halt } from './halt.js';
import type { Joblog } from '../output/joblog.js';
import { loadTagger } from '../cli/run/line-flags.js';

const TAG_IGNORED = "--tag has no effect on a module's results. Each record has its input in `data`.";

const NO_OUTPUT = new CapturedOutput(Buffer.alloc(0), undefined);

export class RecordPrinter {
  readonly #parts: RunParts;
  readonly #failures: FailureGroups;
  readonly #halt: Halt | undefined;
  /** With `--tag` or `--line-buffer`, it prints the output of commands in place of the writer. */
  #commandPrinter: CommandPrinter | undefined;
  #lineBuffer: LineBuffer | undefined;
  #joblog: Joblog | undefined;

  /** It adds failed jobs to `failures`, since their stderr is deleted once it is printed. */
  constructor(parts: RunParts, failures: FailureGroups, halt: Halt | undefined) {
    this.#parts = parts;
    this.#failures = failures;
    this.#halt = halt;
  }

  /** Loads what the flags need. */
  async start(core: PoolCore): Promise<void> {
    const { flags, commands, sink } = this.#parts;
    if (flags.joblog !== undefined && commands.factory)
      this.#joblog = new (await import('../output/joblog.js')).Joblog(flags.joblog, commands.factory, () =>
        core.quiet(),
      );
    if (!flags.tag && !flags.lineBuffer) return;
    this.#commandPrinter = new CommandPrinter(sink, await loadTagger(flags, commands.shape));
    if (!flags.lineBuffer || !commands.factory) return;
    const { LineBuffer } = await import('../output/line-buffer.js');
    const lineBuffer = new LineBuffer(this.#commandPrinter, flags.ordered ?? false);
    this.#lineBuffer = commands.factory.watcher = lineBuffer;
  }

  /** If it returns a promise, the next record waits for that. */
  print(record: JobResult): Promise<void> | undefined {
    if (record.status === 'skipped') return this.#lineBuffer?.finish(record);
    const { commands, writer, reporter } = this.#parts;
    const output = commands.outputOf(record);
    const aborted = this.#halt?.hasAborted(record);
    if (!output) {
      if (record.error && !aborted) this.#failures.add(record.id, record.data, record.error);
      // Only a result shows that the nodes of a queue run a module.
      if (this.#commandPrinter && record.status === 'done') reporter.warn(TAG_IGNORED);
      return writer.write(record);
    }
    return commands.withOutput(output, record.error !== undefined, (result, lastStderrLine) => {
      this.#joblog?.write(record, result);
      // As in GNU parallel, a command that was cut off prints nothing.
      if (aborted) return this.#printCommand(record, { ...result, stdout: NO_OUTPUT, stderr: NO_OUTPUT }, true);
      if (record.error) this.#failures.add(record.id, record.data, record.error, lastStderrLine);
      return this.#printCommand(record, result, false);
    });
  }

  onRead(id: number): void {
    this.#lineBuffer?.onRead(id);
  }

  onHalt(): void {
    this.#lineBuffer?.onHalt();
  }

  /** Throws if the job log could not be written. */
  closeJoblog(complete: boolean): void {
    this.#joblog?.close(complete);
  }

  async close(): Promise<void> {
    await this.#lineBuffer?.close();
  }

  #printCommand(record: JobResult, result: CommandResult, aborted: boolean): Promise<void> | undefined {
    if (this.#lineBuffer) return this.#lineBuffer.finish(record, result, aborted);
    if (!this.#commandPrinter) return this.#parts.writer.write(record, result);
    return this.#commandPrinter.print(record.data, result.stdout.bytes(), result.stderr.bytes());
  }
}
