// The flags of the commands that read a journal: `status`, `results` and `report`. Each loads its code when it is used.
import { type Command, Option } from 'commander';
import { UsageError } from '../../core/errors.js';
import { addOutputFlags, type OutputFlags } from '../output/formats.js';
import { addQueueFlags, hasQueueFlags, type QueueFlags } from '../queue-flags.js';
import { parseText } from '../values.js';

export interface StatusFlags extends QueueFlags {
  json?: boolean;
  watch?: boolean;
}

export interface ResultsFlags extends OutputFlags {
  failed?: boolean;
  done?: boolean;
  inputs?: boolean;
}

export interface ReportFlags {
  output: string;
}

const JOURNAL = 'the file of `run --journal`, or of a pool';

const withExamples = (command: Command, ...examples: string[]): Command =>
  command.addHelpText('before', `Examples:\n${examples.map((example) => `  bosswork ${example}\n`).join('')}`);

const withJournalArgument = (command: Command, ...examples: string[]): Command =>
  withExamples(command.argument('<journal>', JOURNAL, parseText), ...examples);

export const addStatusFlags = (command: Command): Command =>
  addQueueFlags(
    withExamples(command, 'status run.journal --watch', 'status --queue redis://host:6379')
      .argument('[journal]', JOURNAL, parseText)
      .option('--json', 'print one line of JSON')
      .option('--watch', 'update it until the run has ended'),
  );

export function addResultsFlags(command: Command): Command {
  withJournalArgument(
    command,
    'results run.journal -o results.csv',
    'results run.journal --failed --inputs -o again.jsonl',
  )
    .option('--failed', 'only the jobs that failed')
    .option('--done', 'only the jobs that are done')
    .option('--inputs', 'only their data, as a job file');
  // Records are all that it prints, so `--json` is accepted and changes nothing.
  return addOutputFlags(command, true);
}

export const addReportFlags = (command: Command): Command =>
  withJournalArgument(command, 'report run.journal -o report.html').addOption(
    new Option('-o, --output <file>', 'the HTML file, or - for stdout').argParser(parseText).makeOptionMandatory(),
  );

export async function showStatus(path: string | undefined, flags: StatusFlags): Promise<number> {
  if (path === undefined ? !hasQueueFlags(flags) && !process.env.BOSSWORK_QUEUE : hasQueueFlags(flags))
    throw new UsageError('`bosswork status` needs either a journal or --queue URL.');
  if (path === undefined) return (await import('../queue-status.js')).printQueueStatus(flags);
  return (await import('./status.js')).printStatus(path, flags);
}

export const results = async (path: string, flags: ResultsFlags): Promise<number> =>
  (await import('./results.js')).printResults(path, flags);

export const report = async (path: string, flags: ReportFlags): Promise<number> =>
  (await import('./report/report.js')).writeReport(path, flags);
