// How a batch's jobs become commands: the kind of template, and the shape of the jobs.
import { type CommandOptions, type InputShape, ShellCommand } from '../commands/run/shell-command.js';
import { CodeTemplate } from '../commands/template/code-template.js';
import { checkNamesOutput } from '../commands/template/output-placeholders.js';
import { WordsTemplate } from '../commands/template/words-template.js';
import { MalformedRecordError, UsageError } from '../core/errors.js';
import { columnsOf, contentFormatOf, isTable } from '../jobfile/read-jobs.js';
import type { ReadReporter } from '../jobfile/reporter.js';
import type { ArgumentSize } from '../os/posix/argument-limit.js';
import { hasEscapedBytes } from '../util/bytes.js';
import { JobTemplates } from './job-templates.js';
import type { BatchCommand, BatchOptions } from './options.js';

function isTabular({ input: { files, sources, colsep, read }, command }: BatchOptions): boolean {
  if (sources.length > 0 || colsep) return sources.length > 1 || colsep !== undefined;
  const [first, ...others] = files.map((file) => isTable(file, read));
  if (!command || others.every((each) => each === first)) return first;
  throw new UsageError(
    'One command cannot take both tables and other job files. Run them separately, or give --format.',
  );
}

/** `{3}` and `{-3/.}`, but not `${3}`, `HEAD@{3}`, or a count after `]`, `)` or `\d` in a regular expression. */
const POSITION = /(?<![$@\\\])]|\\[A-Za-z])\{-?([1-9]\d{0,3})(?:\/\/|\/\.|\/|\.)?\}/g;

export const highestPosition = (command: string): number =>
  Math.max(0, ...[...command.matchAll(POSITION)].map(([, position]) => Number(position)));

function inputShapeOf(options: BatchOptions): InputShape {
  const { command, input } = options;
  const { files, read, block, maxArgs, fillsCommands: repeatsWords } = input;
  const tabular = isTabular(options);
  const shape: InputShape = { tabular: tabular || undefined, chunking: undefined };
  if (read.chunk ?? block) {
    const json = !tabular && (read.format ?? contentFormatOf(files[0], read)) !== 'lines';
    shape.chunking = { terminator: read.null ? '\0' : '\n', json };
  }
  if (command && (maxArgs ?? repeatsWords)) shape.grouping = { size: maxArgs, repeatsWords };
  if (command && input.colsep) shape.minColumns = highestPosition(command.text);
  if (command && options.templates.writes) shape.outputs = options.templates.writes.length;
  return shape;
}

/** Templates take every job of several records for a group, also if a module or a command's stdin gets it. */
function templateShapeOf({ input, templates }: BatchOptions, shape: InputShape, data: unknown): InputShape {
  const size = input.read.chunk ?? input.maxArgs;
  const grouping = shape.grouping ?? (size === undefined ? undefined : { size, repeatsWords: false });
  const columns = columnsOf(grouping ? (data as unknown[])[0] : data);
  const { limits, ...others } = templates;
  const texts = [...Object.values(others).flat(), ...limits.map(({ text }) => text)];
  return { tabular: shape.tabular, columns, grouping, minColumns: input.colsep && highestPosition(texts.join(' ')) };
}

function shellCommandOf(
  { text, words, runsInput, shell }: BatchCommand,
  onWarning: (message: string) => void,
): ShellCommand {
  const options: CommandOptions = { command: text, shell, onWarning };
  if (words) options.createTemplate = (...args) => new WordsTemplate(words, ...args);
  else if (runsInput) options.createTemplate = (found) => new CodeTemplate(found);
  return new ShellCommand(options);
}

export class CommandForm {
  /** Set if commands run on this machine. The nodes of a queue are sent only the shape. */
  readonly command: ShellCommand | undefined;
  readonly shape: InputShape;
  readonly templates: JobTemplates;
  readonly #options: BatchOptions;
  readonly #reporter: ReadReporter;
  /** Whether lines go to a queue with their bytes, though its nodes may run a module. */
  #queuesBytes: boolean;
  #shapeKnown = false;

  constructor(options: BatchOptions, reporter: ReadReporter) {
    const { command, pool, input } = options;
    this.shape = inputShapeOf(options);
    // The exact check needs a record. By then the journal belongs to this command, and would refuse the corrected one.
    if (command && this.shape.outputs) checkNamesOutput(command.text.match(/(?<=\{)[^{}]*(?=\})/g) ?? []);
    this.command = command && shellCommandOf(command, reporter.warn);
    this.templates = new JobTemplates(options.templates);
    this.#options = options;
    this.#reporter = reporter;
    this.#queuesBytes = !command && !pool.worker && (input.read.null === true || input.read.trim === false);
  }

  /** Uses the first record to decide which braces are placeholders. Throws if a template does not fit it. */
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
    this.command?.inferTemplate(data, this.shape);
    if (!this.templates.isEmpty) this.templates.inspect(data, templateShapeOf(this.#options, this.shape, data));
  }

  /** A job's command for a person to read, with the final paths of its outputs. Throws what the job would fail with. */
  show(id: number, data: unknown, slot = 1): string | undefined {
    this.templates.check(data);
    return this.command?.prepare(data).template.show({ id, slot, data, writes: this.templates.writes?.(data) });
  }

  /** The size of a group's command, a little too high. Undefined if a record does not fit the command. */
  measure(data: unknown[]): ArgumentSize | undefined {
    this.inspect([data]);
    try {
      const text = this.command?.prepare(data).template.show({ id: 1e9, slot: 1e3, data }) ?? '';
      return { bytes: Buffer.byteLength(text), words: text.split(' ').length };
    } catch {
      return undefined;
    }
  }
}
