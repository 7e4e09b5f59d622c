// How a run's jobs become commands: the kind of template, and the shape of the jobs.
import { UsageError } from '../core/errors.js';
import { contentFormatOf, isTable } from '../jobfile/read-jobs.js';
import { CodeTemplate } from '../commands/template/code-template.js';
import type { InputShape, ShellOptions } from '../commands/run/shell-factory.js';
import { WordsTemplate } from '../commands/template/words-template.js';
import { readOptionsOf } from '../cli/run/flags.js';
import type { Invocation } from '../cli/run/invocation.js';

function isTabular({ files, sources, flags }: Invocation): boolean {
  if (sources.length > 0 || flags.colsep) return sources.length > 1 || flags.colsep !== undefined;
  const [first, ...others] = files.map((file) => isTable(file, readOptionsOf(flags)));
  if (flags.command === undefined || others.every((each) => each === first)) return first;
  throw new UsageError(
    'One command cannot take both tables and other job files. Run them separately, or give --format.',
  );
}

/** `{3}` and `{-3/.}`, but not `${3}`, `HEAD@{3}`, or a count after `]`, `)` or `\d` in a regular expression. */
const POSITION = /(?<![$@\\\])]|\\[A-Za-z])\{-?([1-9]\d{0,3})(?:\/\/|\/\.|\/|\.)?\}/g;

export const highestPosition = (command: string): number =>
  Math.max(0, ...[...command.matchAll(POSITION)].map(([, position]) => Number(position)));

export function inputShapeOf(invocation: Invocation): InputShape {
  const { files, flags } = invocation;
  const { command, chunk, block, maxArgs, X: repeatsWords = false } = flags;
  const tabular = isTabular(invocation);
  const shape: InputShape = { tabular: tabular || undefined, chunking: undefined };
  if (chunk ?? block) {
    const json = !tabular && (flags.format ?? contentFormatOf(files[0], readOptionsOf(flags))) !== 'lines';
    shape.chunking = { terminator: flags.null ? '\0' : '\n', json };
  }
  if (command !== undefined && (maxArgs ?? repeatsWords)) shape.grouping = { size: maxArgs, repeatsWords };
  if (command !== undefined && flags.colsep) shape.minColumns = highestPosition(command);
  return shape;
}

export function templateOptionsOf(
  command: string,
  { words, flags }: Invocation,
): Pick<ShellOptions, 'command' | 'createTemplate' | 'journalName'> {
  // With -X, the same template and values give another command.
  const options = { command, journalName: flags.X ? `-X ${command}` : command };
  if (words) return { ...options, createTemplate: (...args) => new WordsTemplate(words, ...args) };
  return flags.commands ? { ...options, createTemplate: (shell) => new CodeTemplate(shell) } : options;
}
