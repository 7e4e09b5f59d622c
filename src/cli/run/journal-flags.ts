// The flags of `bosswork run` that concern its journal.
import { type Command, Option } from 'commander';
import { placeholdersIn, TextTemplate } from '../../commands/template/text-template.js';
import { JOURNAL_DATA, type JournalData } from '../../journal/settings.js';
import { parseTemplate, parseTextOrTemplate } from '../limit-flags.js';
import { parseText, repeatable } from '../values.js';

export interface JournalFlags {
  journal?: string;
  journalData?: JournalData;
  skipFailed?: boolean;
  acceptChange?: boolean;
  identity?: string;
  revision?: string;
  explain?: boolean;
  redo?: string[];
}

export const addJournalFlags = (command: Command): Command =>
  command
    .optionsGroup('Journal:')
    .option('--journal <file>', 'resume: repeat the run until it exits 0', parseText)
    .option('--skip-failed', 'resume without the jobs that have failed')
    .option('--accept-change', 'resume with another command or module')
    .option('--identity <template>', 'what a job is known by, such as {id}', parseTemplate)
    .option('--revision <template>', 'rerun if this differs: v2 or {updated_at}', parseTextOrTemplate)
    .addOption(repeatable('--redo <job>', 'rerun by input, identity or id; repeatable', parseText))
    .option('--explain', 'print what would run and why; run nothing')
    .addOption(new Option('--journal-data <which>', "keep the jobs' data: auto, all or none").choices(JOURNAL_DATA));

export const NEED_JOURNAL = [
  'skipFailed',
  'acceptChange',
  'journalData',
  'identity',
  'revision',
  'redo',
  'explain',
] as const;

/** A revision with a placeholder is each job's own. Any other is the pool's, and so holds for groups of records too. */
export function revisionsOf({ revision }: JournalFlags): { ofJob?: string; ofPool?: string } {
  if (revision === undefined || placeholdersIn(revision).length > 0) return { ofJob: revision };
  return {
    ofPool: new TextTemplate(revision, '--revision', { columns: undefined, tabular: false }).fill(undefined)[0],
  };
}
