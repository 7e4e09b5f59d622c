// The flags of the commands that take a journal: `status`, `results`, `report` and `compact`.
import { type Command, Option } from 'commander';
import type { OutputOptions } from '../../output/formats.js';
import { addOutputFlags } from '../output-flags.js';
import { addQueueFlags, type QueueFlags } from '../queue-flags.js';
import { parseText } from '../values.js';

export interface JournalFlag {
  journal?: string;
  lastRun?: boolean;
}

export interface StatusFlags extends QueueFlags, JournalFlag {
  json?: boolean;
  watch?: boolean;
}

export interface ResultsFlags extends OutputOptions, JournalFlag {
  failed?: boolean;
  done?: boolean;
  inputs?: boolean;
  lines?: boolean;
}

export interface ReportFlags extends JournalFlag {
  output: string;
}

const ONLY_LAST_RUN = "only the jobs of the last run's input";

const withJournalArgument = (command: Command, ...examples: string[]): Command =>
  command
    .addHelpText('before', `Examples:\n${examples.map((example) => `  bosswork ${example}\n`).join('')}`)
    .argument('[journal]', 'the file of `run --journal`, or of a pool', parseText)
    // `run` and `ctl` take the journal by this flag.
    .addOption(new Option('--journal <file>').argParser(parseText).hideHelp());

export const addStatusFlags = (command: Command): Command =>
  addQueueFlags(
    withJournalArgument(command, 'status run.journal --watch', 'status --queue redis://host:6379')
      .option('--json', 'print one line of JSON')
      .option('--watch', 'update it until the run has ended')
      .option('--last-run', ONLY_LAST_RUN),
  );

export function addResultsFlags(command: Command): Command {
  withJournalArgument(
    command,
    'results run.journal -o results.csv',
    'results run.journal --failed --inputs -o again.jsonl',
    'results run.journal --failed --lines',
  )
    .option('--failed', 'only the jobs that failed')
    .option('--done', 'only the jobs that are done')
    .option('--last-run', ONLY_LAST_RUN)
    .option('--inputs', 'only their data, as a job file')
    .addOption(
      new Option('--lines', 'only their data, as plain lines').implies({ inputs: true }).conflicts('outputFormat'),
    );
  // Records are all that it prints, so `--json` is accepted and changes nothing.
  return addOutputFlags(command, true);
}

export const addReportFlags = (command: Command): Command =>
  withJournalArgument(command, 'report run.journal -o report.html')
    .option('--last-run', ONLY_LAST_RUN)
    .addOption(
      new Option('-o, --output <file>', 'the HTML file, or - for stdout').argParser(parseText).makeOptionMandatory(),
    );

export const addCompactFlags = (command: Command): Command =>
  withJournalArgument(command, 'compact run.journal --last-run').option(
    '--last-run',
    'also drop the jobs that the last run did not have',
  );
