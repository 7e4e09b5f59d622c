// Shell command support for `bosswork run`: the template, and each job's output. With a queue, only the nodes know
// whether jobs are commands, so that is detected from the results.
import { rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { MalformedRecordError } from '../core/errors.js';
import type { JobResult } from '../core/result.js';
import { columnsOf } from '../jobfile/read-jobs.js';
import type { ReadReporter } from '../jobfile/reporter.js';
import { isOutput, lastLineOf, NO_OUTPUT, type SavedOutput } from '../journal/records.js';
import { removeUnusedOutput } from '../journal/unused-output.js';
import type { ArgumentSize } from '../os/posix/argument-limit.js';
import { reaper } from '../os/posix/reaper.js';
import { hasEscapedBytes } from '../util/bytes.js';
import { type CommandOutput, type InputShape, ShellFactory } from '../commands/run/shell-factory.js';
import { discard, isWhole, outputFolderOf, type SpoolFolder, tailOf } from '../commands/run/spool-folder.js';
import { excerpt } from '../util/text.js';
import { type CommandResult, commandResultOf } from '../output/writer.js';
import { inputShapeOf, templateOptionsOf } from './command-form.js';
import type { Invocation } from '../cli/run/invocation.js';
import { LeftoverCount } from './leftover-count.js';

/** The bytes of each stream of a failed command that a journal keeps. */
const KEPT_OUTPUT = 64 * 1024;

export class Commands {
  /** The local shells, with `--command`. */
  readonly factory: ShellFactory | undefined;
  readonly shape: InputShape;
  readonly leftovers = new LeftoverCount();
  readonly #folder: SpoolFolder | undefined;
  readonly #journal: string | undefined;
  readonly #remote: boolean;
  readonly #reporter: ReadReporter;
  /** Whether lines go to a queue with their bytes, though its nodes may run a module. */
  #queuesBytes: boolean;
  #shapeKnown = false;
  #inUse: boolean;

  constructor(invocation: Invocation, reporter: ReadReporter) {
    const { flags } = invocation;
    const { command, shell, killDetached, journal, worker } = flags;
    this.shape = inputShapeOf(invocation);
    this.#remote = (command ?? worker) === undefined;
    this.#reporter = reporter;
    this.#journal = journal;
    this.#queuesBytes = this.#remote && (flags.null === true || flags.trim === false);
    this.#inUse = command !== undefined;
    if (command === undefined) return;
    this.#folder =
      journal === undefined
        ? { path: join(tmpdir(), `bosswork-${crypto.randomUUID()}`), durable: false }
        : outputFolderOf(journal, journal);
    const onLeftovers = (id: number, failed: boolean): void => this.leftovers.add(id, failed);
    const onWarning = (message: string): void => reporter.warn(message);
    this.factory = new ShellFactory({
      ...templateOptionsOf(command, invocation),
      shell,
      killDetached,
      onLeftovers,
      onWarning,
      spoolFolder: this.#folder,
    });
  }

  /** The journal is locked, and no command has started. Only now is its real path certain, since a link may dangle. */
  onJournalOpen(realPath: string): void {
    if (!this.#folder || this.#journal === undefined) return;
    Object.assign(this.#folder, outputFolderOf(this.#journal, realPath));
    removeUnusedOutput(realPath, this.#folder.path);
  }

  /** Uses the first record to decide which braces are placeholders. Throws if the command does not fit it. */
  inspect(batch: unknown[]): void {
    if (this.#queuesBytes && batch.flat().some((line) => hasEscapedBytes(String(line)))) {
      this.#queuesBytes = false;
      this.#reporter.warn(
        "A line is not UTF-8. A command gets its bytes as they are, but a module's handler gets a lone surrogate " +
          '(U+DC80 to U+DCFF) for each such byte. For a module, give --encoding.',
      );
    }
    const data = this.#shapeKnown ? undefined : batch.find((job) => !(job instanceof MalformedRecordError));
    if (data === undefined) return;
    this.#shapeKnown = true;
    this.shape.columns = columnsOf((this.shape.chunking ?? this.shape.grouping) ? (data as unknown[])[0] : data);
    this.factory?.inferTemplate(data, this.shape);
  }

  /** The size of a group's command, a little too high. Undefined if a record does not fit the command. */
  measure(data: unknown[]): ArgumentSize | undefined {
    this.inspect([data]);
    try {
      const text = this.factory?.prepare(data).template.show({ id: 1e9, slot: 1e3, data }) ?? '';
      return { bytes: Buffer.byteLength(text), words: text.split(' ').length };
    } catch {
      return undefined;
    }
  }

  /** The job's output, if the job was a command. */
  outputOf({ id, value, error, resumed }: JobResult): CommandOutput | undefined {
    if (this.factory && !(resumed && error))
      return (value as CommandOutput | undefined) ?? this.factory.takeOutput(id) ?? NO_OUTPUT;
    if (!this.#remote && !this.factory) return undefined;
    const output: unknown = error ? (error as { output?: unknown }).output : value;
    if (!isOutput(output)) return error && this.#inUse ? NO_OUTPUT : undefined;
    if (error) Reflect.deleteProperty(error, 'output');
    this.#inUse = true;
    return output;
  }

  /** The end of a failed command's output, for the journal. */
  failedOutputToKeep({ id, error }: JobResult): SavedOutput | undefined {
    const output = this.factory?.peekOutput(id) ?? (this.#remote ? (error as { output?: unknown }).output : undefined);
    if (!this.factory && !isOutput(output)) return undefined;
    const { stdout, stderr, exitCode } = (output as CommandOutput | undefined) ?? NO_OUTPUT;
    // One byte more shows whether there is more.
    const tails = [stdout, stderr].map((captured) => tailOf(captured, KEPT_OUTPUT + 1, this.#folder));
    const kept = { stdout: tails[0].subarray(-KEPT_OUTPUT), stderr: tails[1].subarray(-KEPT_OUTPUT), exitCode };
    return tails.some(({ length }) => length > KEPT_OUTPUT) ? { ...kept, truncated: true } : kept;
  }

  /**
   * Calls `use` with a job's output and last stderr line, then deletes its spool files unless the journal needs them.
   */
  async withOutput(
    output: CommandOutput,
    failed: boolean,
    use: (result: CommandResult, lastStderrLine?: string) => unknown,
  ): Promise<void> {
    const { stdout, stderr } = output;
    const lastLine = failed ? lastLineOf(tailOf(stderr, KEPT_OUTPUT, this.#folder)) : undefined;
    await use(commandResultOf(output, this.#folder), lastLine && excerpt(lastLine, 120));
    if (failed || !this.#folder?.durable) for (const each of [stdout, stderr]) discard(each, this.#folder);
  }

  /** Whether the spool files that a journaled value refers to still exist, and are whole. */
  hasSpoolFiles(value: unknown): boolean {
    const folder = this.#folder;
    const { stdout, stderr } = value as CommandOutput;
    return !folder || (isWhole(stdout, folder) && isWhole(stderr, folder));
  }

  async close(): Promise<void> {
    if (this.#folder?.durable !== false) return;
    rmSync(this.#folder.path, { recursive: true, force: true });
    this.#folder.unwatch?.();
    await reaper.close();
  }
}
