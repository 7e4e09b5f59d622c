// `bosswork results`.
import { UsageError } from '../../core/errors.js';
import { type JobStatus, type JournalReader, withJournal } from '../../journal/reader.js';
import { recordOf } from '../../journal/records.js';
import { isWhole, outputFolderOf } from '../../commands/run/spool-folder.js';
import { plural } from '../../util/text.js';
import { checkOutputFlags } from '../output-flags.js';
import { openSink, recordWriter } from '../../output/formats.js';
import { exitStatusOf, type Sink } from '../../output/sink.js';
import { commandResultOf } from '../../output/writer.js';
import { checkNotOverwritten } from '../../batch/file-conflicts.js';
import { messagePrinter } from '../../display/messages.js';
import type { ResultsFlags } from './flags.js';
import { prepareInputs } from '../../journal/inputs/inputs.js';
import { noteOnFormerJobs, WHY_NO_DATA } from '../../journal/status.js';

const { warn } = messagePrinter();

const UNFINISHED =
  'The batch has not finished, so this has only the jobs that have ended so far. See `bosswork status`.';

/** Returns how many jobs it has left out because a file of their output is missing or cut short. */
async function writeRecords(
  journal: JournalReader,
  only: JobStatus | undefined,
  flags: ResultsFlags,
  sink: Sink,
): Promise<number> {
  const writer = recordWriter(flags, sink, warn);
  const folder = outputFolderOf(journal.path);
  let [withoutData, truncated, missing] = [0, 0, 0];
  for (const line of journal.lines(only)) {
    const { record, output } = recordOf(line, journal.owner);
    if (output && !(isWhole(output.stdout, folder) && isWhole(output.stderr, folder))) {
      missing++;
      continue;
    }
    if (!('data' in record)) withoutData++;
    if (output?.truncated) truncated++;
    const pending = writer.write(record, output && commandResultOf(output, folder));
    if (pending) await pending;
    if (sink.error) return 0;
  }
  writer.end(true);
  if (withoutData > 0) warn(`The data of ${plural(withoutData, 'job')} cannot be shown. ${WHY_NO_DATA}`);
  if (truncated > 0) warn(`Only the last 64 KiB of output are kept for ${plural(truncated, 'failed command')}.`);
  if (journal.damageWarning) warn(journal.damageWarning);
  return missing;
}

export function printResults(path: string, flags: ResultsFlags): Promise<number> {
  checkOutputFlags(flags);
  checkNotOverwritten(path, flags.output);
  const only = flags.failed === flags.done ? undefined : flags.failed ? 'failed' : 'done';
  async function print(journal: JournalReader): Promise<number> {
    const writeInputs = flags.inputs ? await prepareInputs(journal, only, flags, warn) : undefined;
    const sink = openSink(flags);
    await writeInputs?.(sink);
    const missing = writeInputs ? 0 : await writeRecords(journal, only, flags, sink);
    await sink.close(true);
    const note = journal.finished.value ? noteOnFormerJobs(journal) : UNFINISHED;
    if (note && !sink.error) warn(note);
    if (missing > 0) {
      throw new UsageError(
        `This leaves out ${plural(missing, 'job')} whose output is missing from ${outputFolderOf(path).path} or cut short. Put the whole folder beside the journal, or resume the batch.`,
      );
    }
    return exitStatusOf(sink);
  }
  return withJournal(path, print, flags);
}
