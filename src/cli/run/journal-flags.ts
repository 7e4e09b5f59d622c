// The flags of `bosswork run` that concern its journal.
import { type Command, Option } from 'commander';
import { UsageError } from '../../core/errors.js';
import { JOURNAL_DATA, type JournalData } from '../../journal/settings.js';
import { parseText } from '../values.js';

export interface JournalFlags {
  journal?: string;
  journalData?: JournalData;
  skipFailed?: boolean;
  acceptChange?: boolean;
}

export const addJournalFlags = (command: Command): Command =>
  command
    .optionsGroup('Journal:')
    .option('--journal <file>', 'resume: repeat the run until it exits 0', parseText)
    .option('--skip-failed', 'resume without the jobs that have failed')
    .option('--accept-change', 'resume with another command or module')
    .addOption(new Option('--journal-data <which>', "keep the jobs' data: auto, all or none").choices(JOURNAL_DATA));

export function checkJournalFlags({ journal, journalData, skipFailed, acceptChange }: JournalFlags): void {
  const flag = skipFailed ? '--skip-failed' : acceptChange ? '--accept-change' : journalData && '--journal-data';
  if (flag && journal === undefined) throw new UsageError(`${flag} needs --journal FILE.`);
}
