// Prints each job of a run: its record, or the output of its command.
import type { FailureGroups } from '../causes/failure-groups.js';
import { type CommandOutput, NO_OUTPUT } from '../commands/result.js';
import { withPlainError } from '../commands/stored-result.js';
import type { JobResult } from '../core/result.js';
import { CommandPrinter } from '../output/command-printer.js';
import { writerFor } from '../output/formats.js';
import type { Joblog } from '../output/joblog.js';
import type { LineBuffer } from '../output/line-buffer.js';
import type { Sink } from '../output/sink.js';
import { commandResultOf, type Writer } from '../output/writer.js';
import { type Batch, loadTagger } from './batch.js';
import type { Commands } from './commands.js';

const TAG_IGNORED = "--tag has no effect on a module's results. Each record has its input in `data`.";

export interface Outputs {
  sink: Sink;
  writer: Writer;
  /** With `--tag` or `--line-buffer`, it prints the output of commands in place of the writer. */
  lines?: CommandPrinter;
  lineBuffer?: LineBuffer;
  joblog?: Joblog;
}

/** Loads only what the options ask for. */
export async function openOutputs(batch: Batch, sink: Sink): Promise<Outputs> {
  const { results, ordered } = batch.options;
  const { command } = batch.form;
  const outputs: Outputs = { sink, writer: writerFor(results, sink, batch.reporter.warn, command !== undefined) };
  if (results.joblog !== undefined && command) {
    const { Joblog } = await import('../output/joblog.js');
    outputs.joblog = new Joblog(results.joblog, (...job) => batch.form.show(...job));
  }
  if (!results.tag && !results.lineBuffer) return outputs;
  outputs.lines = new CommandPrinter(sink, await loadTagger(batch));
  if (results.lineBuffer && command)
    outputs.lineBuffer = new (await import('../output/line-buffer.js')).LineBuffer(outputs.lines, ordered);
  return outputs;
}

export class RecordPrinter {
  readonly #outputs: Outputs;
  readonly #commands: Commands;
  readonly #failures: FailureGroups;
  readonly #warn: (message: string) => void;

  /** It adds failed jobs to `failures`, since their output is deleted once it is printed. */
  constructor(outputs: Outputs, commands: Commands, failures: FailureGroups, warn: (message: string) => void) {
    this.#outputs = outputs;
    this.#commands = commands;
    this.#failures = failures;
    this.#warn = warn;
  }

  /** `aborted` is whether a stop rule has cut the job off. If it returns a promise, the next record waits for that. */
  print(record: JobResult, aborted: boolean): Promise<void> | undefined {
    const { writer, lines, lineBuffer } = this.#outputs;
    if (record.status === 'skipped') return lineBuffer?.finish(record);
    const output = this.#commands.outputOf(record);
    if (output) return this.#printCommand(withPlainError(record), output, aborted);
    if (record.error && !aborted) this.#failures.add(record.id, record.data, record.error);
    // Only a result shows that the nodes of a queue run a module.
    if (lines && record.status === 'done') this.#warn(TAG_IGNORED);
    return writer.write(record);
  }

  /** `complete` is whether every record has come. Throws if the job log could not be written. */
  async close(complete: boolean, hasResults: boolean): Promise<void> {
    const { sink, writer, lineBuffer, joblog } = this.#outputs;
    await lineBuffer?.close();
    writer.end(complete || hasResults);
    await sink.close(complete || hasResults);
    if (!hasResults && sink.replacedFile !== undefined)
      this.#warn(`The input holds no jobs, so the earlier content of ${sink.replacedFile} was removed.`);
    await joblog?.close(complete);
  }

  async #printCommand(record: JobResult, output: CommandOutput, aborted: boolean): Promise<void> {
    const { writer, lines, lineBuffer, joblog } = this.#outputs;
    const { id, data, error } = record as JobResult<unknown>;
    const { folder } = this.#commands.spools;
    if (joblog) await joblog.write(record, commandResultOf(output, folder));
    if (error && !aborted) this.#failures.add(id, data, error, this.#commands.causeLine(output));
    // As in GNU parallel, a command that was cut off prints nothing.
    const result = commandResultOf(aborted ? { ...NO_OUTPUT, exitCode: output.exitCode } : output, folder);
    if (lineBuffer) await lineBuffer.finish(record, result, aborted);
    else if (lines) await lines.print(data, result.stdout.bytes(), result.stderr.bytes());
    else await writer.write(record, result);
    this.#commands.release(record);
  }
}
