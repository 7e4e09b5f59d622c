// The flags of the commands that read a journal: `status`, `results` and `report`.
import { type Command, Option } from 'commander';
import type { OutputOptions } from '../../output/formats.js';
import { addOutputFlags } from '../output-flags.js';
import { addQueueFlags, type QueueFlags } from '../queue-flags.js';
import { parseText } from '../values.js';

export interface JournalFlag {
  journal?: string;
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
      .option('--watch', 'update it until the run has ended'),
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
    .option('--inputs', 'only their data, as a job file')
    .addOption(
      new Option('--lines', 'only their data, as plain lines').implies({ inputs: true }).conflicts('outputFormat'),
    );
  // Records are all that it prints, so `--json` is accepted and changes nothing.
  return addOutputFlags(command, true);
}

export const addReportFlags = (command: Command): Command =>
  withJournalArgument(command, 'report run.journal -o report.html').addOption(
    new Option('-o, --output <file>', 'the HTML file, or - for stdout').argParser(parseText).makeOptionMandatory(),
  );
