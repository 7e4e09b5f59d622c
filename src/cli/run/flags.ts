// The flags and help text of `bosswork run`.
import { type Command, Option } from 'commander';
import { hyphenated } from '../../core/option-names.js';
import { FORMATS, type ReadJobsOptions } from '../../jobfile/read-jobs.js';
import { LIMIT_HELP } from '../limit-flags.js';
import { addLogFlags, type LogFlags } from '../log-flags.js';
import { addOutputFlags } from '../output-flags.js';
import { addPoolFlags, type PoolFlags } from '../pool-flags.js';
import { addQueueFlags, type QueueFlags } from '../queue-flags.js';
import { parseCount, parseDelimiter, parseDuration, parsePositive, parseText } from '../values.js';
import type { HaltOptions } from '../../batch/options.js';
import type { OutputOptions } from '../../output/formats.js';
import { parseBlockSize, parseColsep, parseHalt } from './values.js';
import { addFileFlags, type FileFlags, FILES_HELP } from './file-flags.js';
import { addJournalFlags, type JournalFlags } from './journal-flags.js';

export interface RunFlags
  extends PoolFlags, LogFlags, QueueFlags, OutputOptions, FileFlags, JournalFlags, ReadJobsOptions {
  stopOnError?: boolean;
  maxFailures?: number;
  halt?: HaltOptions | false;
  maxArgs?: number;
  X?: boolean;
  colsep?: RegExp;
  commands?: boolean;
  block?: number;
  tag?: boolean;
  lineBuffer?: boolean;
  ordered?: boolean;
  joblog?: string;
  dryRun?: boolean;
  progress: boolean;
  progressInterval?: number;
}

const EXAMPLES = `Examples:
  bosswork run urls.txt --worker fetch.ts -j 8 --timeout 30s > results.jsonl
  bosswork run photos.csv -c 'convert {path} {path.}.jpg' --journal run.journal
  find . -name '*.log' | bosswork run -c 'gzip {}'
  bosswork run -k ::: *.png ::: 100 800 -- convert {1} -resize {2} {1.}-{2}.jpg
  bosswork run big.log --block 10M -c 'grep -c ERROR'
`;

const REFERENCE = `
Jobs from arguments, in place of job files. Several give every combination:
  ::: a b   values     :::: FILE   its lines     :::+ and ::::+ pair them
  -- gzip -9 {}   the command as words, in place of --command

Placeholders of a command, each literal text to the shell:
  {} the input      {.} no extension   {/} file name   {//} folder   {/.} stem
  {name} a column   {1} first column   {name/.} and so on   {#} job   {%} slot

${FILES_HELP}

${LIMIT_HELP}

A duration is 500ms, 30s, 5m or 2h, and a bare number is seconds.
Exit status: 0 all done, 1 a job failed, 2 could not run, 130 INT, 143 TERM.`;

export function addRunFlags(command: Command): Command {
  addPoolFlags(command)
    .argument('[files...]', 'job files; none, or -, reads stdin')
    .optionsGroup('Stopping early:')
    .option('--stop-on-error', 'start no job after one has failed')
    .option('--max-failures <n>', 'start no job after this many have failed', parseCount)
    .option('--halt <when,what=n>', 'now,fail=1 or soon,success=10% and the like', parseHalt)
    .optionsGroup('From input to commands:')
    .option('-n, --max-args <n>', 'n values per command', parsePositive)
    .option('-X', 'as many values per command as fit')
    .option('-C, --colsep <regex>', 'split each line into {1}, {2} and so on', parseColsep)
    .option('--block <size>', 'a block of lines on the stdin of each command', parseBlockSize)
    .option('--commands', 'run each line as shell code: trust your input')
    .optionsGroup('Job files:')
    .addOption(new Option('--format <format>', 'jsonl, json, csv, tsv, yaml, xlsx or lines').choices(FORMATS))
    .option('--delimiter <char>', 'between cells (default: detected)', parseDelimiter)
    .option('--encoding <name>', 'such as shift_jis (default: detected)')
    .option('--quote <char>', 'around cells, or none (default: detected)')
    .addOption(
      new Option('--escape <style>', 'of quotes in a cell: double or backslash').choices(['double', 'backslash']),
    )
    .option('--skip <n>', 'drop the first n lines', parseCount)
    .option('--sheet <name>', 'of an .xlsx file, or its number', parseText)
    .option('--pick <path>', 'the list in a JSON or YAML file: data.items', parseText)
    .option('--header', 'the first row holds the column names')
    .option('--no-header', 'the first row is a job, and rows are arrays')
    .option('--header-rows <n>', 'the header has n rows, with the names in the first', parsePositive)
    .option('--no-trim', 'take lines exactly as they are')
    .option('-0, --null', 'lines end in NUL, as from find -print0')
    .option('--chunk <n>', 'n records per job, as an array or on stdin', parsePositive)
    .optionsGroup('Results:')
    .option('-k, --ordered', 'print in input order, not as jobs end')
    .option('--tag', "put a command's input before each of its lines")
    .option('--line-buffer', "print a command's lines as they come")
    .addOption(new Option('--lb').implies({ lineBuffer: true }).hideHelp());
  addOutputFlags(command)
    .option('--joblog <file>', "a line per command, as in GNU parallel's log", parseText)
    .option('--dry-run', 'print each job or command, and run nothing');
  addJournalFlags(addFileFlags(command));
  return addLogFlags(addQueueFlags(command))
    .option('--progress-interval <duration>', 'for a line in a log (default: 60s)', parseDuration)
    .option('--no-progress', 'no live display, and no such line')
    .addHelpText('before', EXAMPLES)
    .addHelpText('after', REFERENCE);
}

const SHORT_SPELLING: Partial<Record<keyof RunFlags, string>> = { maxArgs: '-n', X: '-X' };

/** The first of these flags that was given, as it is typed. */
export function firstGiven(flags: RunFlags, names: readonly (keyof RunFlags)[]): string | undefined {
  const name = names.find((each) => flags[each] !== undefined);
  if (name === undefined) return undefined;
  return SHORT_SPELLING[name] ?? `--${flags[name] === false ? 'no-' : ''}${hyphenated(name)}`;
}
