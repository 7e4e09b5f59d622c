// Decides from the arguments of `bosswork run` where the jobs come from and what runs them, and refuses flags that do
// not go together.
import { existsSync } from 'node:fs';
import { UsageError } from '../../core/errors.js';
import { CODE_COMMAND } from '../../commands/template/code-template.js';
import { findProgram } from '../../commands/run/find-program.js';
import { quote } from '../../commands/template/template.js';
import { commandOfWords } from '../../commands/template/words-template.js';
import type { Source } from '../../batch/options.js';
import { type RunArguments, VALUES_WITH_HYPHENS } from './arguments.js';
import { firstGiven, type RunFlags } from './flags.js';
import { NEED_JOURNAL, revisionsOf } from './journal-flags.js';

export interface Invocation {
  /** The job files, or the files of the sources. */
  files: string[];
  sources: Source[];
  /** The command, if it was given as words. */
  words: string[] | undefined;
  /** With `command` set for words and for `--commands` too. */
  flags: RunFlags;
}

const FOR_OTHER_FORMATS = ['delimiter', 'quote', 'escape', 'header', 'headerRows', 'sheet', 'pick'] as const;
const FOR_MODULES = ['handler', 'workerData', 'maxWorkerMemory'] as const;

export const hasPlaceholder = (word: string): boolean => /\{[^{},\n]*\}/.test(word) && !existsSync(word);

function refuseWith(subject: string, flags: RunFlags, others: readonly (keyof RunFlags)[], advice: string): void {
  const flag = firstGiven(flags, others);
  if (flag) throw new UsageError(`${subject} does not work with ${flag}. ${advice}`);
}

function refuseOtherFormats(subject: string, flags: RunFlags, advice: string): void {
  refuseWith(subject, flags, flags.format === 'lines' ? FOR_OTHER_FORMATS : ['format', ...FOR_OTHER_FORMATS], advice);
}

function checkCombinations(flags: RunFlags, hasSources: boolean): void {
  const table = 'A table with a header is a job file: give --delimiter, and use {name} for its columns.';
  if (hasSources) refuseOtherFormats(':::', flags, table);
  if (hasSources)
    refuseWith(':::', flags, ['block', 'skip'], 'Leave that out, or give the input as a job file or on stdin.');
  if (flags.colsep) refuseOtherFormats('--colsep', flags, table);
  if (flags.commands) {
    refuseWith('--commands', flags, ['command', 'worker'], 'The input is what runs, so give one of them.');
    refuseWith(
      '--commands',
      flags,
      ['maxArgs', 'X', 'chunk', 'block', 'colsep'],
      'Each line is a whole command. For a template, use --command.',
    );
    refuseWith('--commands', flags, ['writes'], 'A line has no {out} to write to. For a template, use --command.');
    refuseOtherFormats('--commands', flags, 'It reads lines, so leave that out.');
  }
  if (flags.block !== undefined) {
    const advice = 'A block is passed on byte for byte. For records, use --chunk N.';
    refuseOtherFormats('--block', flags, advice);
    refuseWith('--block', flags, ['maxArgs', 'X', 'chunk', 'colsep', 'encoding', 'skip', 'tag'], advice);
    const noColumns = 'A block has no values for a template. For records, use --chunk N.';
    refuseWith('--block', flags, ['backOffPer', 'key', 'priority'], noColumns);
    if (revisionsOf(flags).ofJob) refuseWith('--block', flags, ['revision'], noColumns);
    if (flags.limit?.some(({ cost, per }) => (cost ?? per) !== undefined))
      refuseWith('--block', flags, ['limit'], noColumns);
  }
  const ofOneRecord = firstGiven(flags, ['reads', 'writes', 'identity']);
  if (ofOneRecord)
    refuseWith(ofOneRecord, flags, ['chunk', 'maxArgs', 'X', 'block'], 'It describes one record, so run one per job.');
  if (flags.explain) refuseWith('--explain', flags, ['dryRun'], 'Give one of them.');
  if (flags.maxArgs) refuseWith('-n', flags, ['chunk'], 'Give one of them.');
  if (flags.X) refuseWith('-X', flags, ['chunk', 'worker'], 'Use -n N.');
  if (flags.X && !flags.maxArgs) {
    const reason = 'It groups values by the number of workers, so a resumed run could repeat some. Add -n N.';
    refuseWith('-X', flags, ['journal'], reason);
  }
}

export function checkJournalFlags(flags: RunFlags): void {
  const flag = flags.journal === undefined && firstGiven(flags, NEED_JOURNAL);
  if (flag) throw new UsageError(`${flag} needs --journal FILE.`);
}

/** GNU parallel takes a whole command as one word. A program's path may have spaces too. */
function refuseShellCode(program: string): void {
  const name = /^\S+(?=\s)/.exec(program)?.[0];
  if (name === undefined || findProgram(program)) return;
  // As in `my tools/{}` and `./my tools/{}`.
  if (name.includes('/') ? !findProgram(name) : existsSync(program.split('/')[0])) return;
  throw new UsageError(
    `The first word after -- names a program, and there is no program ${quote(program)}. For shell code, use -c in place of --.`,
  );
}

/** `named` are the arguments that commander found among the flags. */
export function invocationOf(named: string[], { sources, words }: RunArguments, given: RunFlags): Invocation {
  const hasSources = sources.length > 0;
  checkCombinations(given, hasSources);
  const hasRunner = (given.worker ?? given.command ?? given.commands) !== undefined;
  const isCommand = !hasRunner && words.length > 0 && (hasSources || words.some(hasPlaceholder));
  const jobFiles = isCommand ? named : [...named, ...words];
  if (hasSources && jobFiles.length > 0) {
    const advice = hasRunner
      ? `For its lines, write :::: ${jobFiles[0]}. ${VALUES_WITH_HYPHENS}`
      : `Put a command after --, as in: bosswork run ::: a b -- gzip -9 {}`;
    throw new UsageError(`${jobFiles[0]} would be a job file, which cannot be combined with :::. ${advice}`);
  }
  if (!hasRunner && !isCommand && named.some(hasPlaceholder))
    throw new UsageError('Put a command after --, as in: bosswork run -- gzip -9 {}');
  if (!hasRunner && !isCommand && words.length > 0 && !existsSync(words[0]) && words[0] !== '-') {
    throw new UsageError(
      `There is no job file ${words[0]}. The words after -- are a command only with a ::: source or a placeholder such ` +
        'as {}. Otherwise use --command.',
    );
  }
  if (isCommand) refuseShellCode(words[0]);
  if (isCommand || given.commands)
    refuseWith(isCommand ? 'A command' : '--commands', given, FOR_MODULES, 'That is for --worker, so leave it out.');
  const command = isCommand ? commandOfWords(words) : given.commands ? CODE_COMMAND : given.command;
  if (given.joblog !== undefined && command === undefined)
    throw new UsageError('--joblog is for commands on this machine. For a module or a queue, use -o results.csv.');
  const sourceFiles = sources.flatMap((source) => ('file' in source ? [source.file] : []));
  if (sourceFiles.filter((file) => file === '-' || file === '/dev/stdin').length > 1)
    throw new UsageError('Only one source can be stdin. Put the other in a file.');
  const files = hasSources ? sourceFiles : jobFiles.length > 0 ? jobFiles : ['-'];
  const readsLines = hasSources || (given.colsep ?? given.commands ?? given.block) !== undefined;
  const flags = { ...given, command, format: readsLines ? 'lines' : given.format } satisfies RunFlags;
  return { files, sources, words: isCommand ? words : undefined, flags };
}
