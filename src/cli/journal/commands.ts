// The flags of the commands that read a journal: `status`, `results` and `report`. Each loads its code when it is used.
import { type Command, Option } from 'commander';
import { addOutputFlags, type OutputFlags } from '../output/formats.js';
import { parseText } from '../values.js';

export interface StatusFlags {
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

const withJournalArgument = (command: Command, ...examples: string[]): Command =>
  command
    .argument('<journal>', 'the file of `run --journal`, or of a pool', parseText)
    .addHelpText('before', `Examples:\n${examples.map((example) => `  bosswork ${example}\n`).join('')}`);

export const addStatusFlags = (command: Command): Command =>
  withJournalArgument(command, 'status run.journal --watch')
    .option('--json', 'print one line of JSON')
    .option('--watch', 'update it until the run has ended');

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

export const showStatus = async (path: string, flags: StatusFlags): Promise<number> =>
  (await import('./status.js')).printStatus(path, flags);

export const results = async (path: string, flags: ResultsFlags): Promise<number> =>
  (await import('./results.js')).printResults(path, flags);

export const report = async (path: string, flags: ReportFlags): Promise<number> =>
  (await import('./report/report.js')).writeReport(path, flags);
