// The records that `readJournal()` yields.
import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { messageOf } from '../core/errors.js';
import type { JobResult } from '../core/result.js';
import type { CommandOutput } from '../commands/result.js';
import { type Captured, checkSize, outputFolderOf, pathOf, type SpoolFolder } from '../commands/run/spool-folder.js';
import { warn } from '../util/warning.js';
import { JournalError } from './format.js';
import { JournalReader, type ReadJournalOptions } from './reader.js';
import { recordOf } from './records.js';

function bytesOf(captured: Captured, folder: SpoolFolder): Buffer {
  if (Buffer.isBuffer(captured)) return captured;
  try {
    const path = pathOf(captured, folder);
    const bytes = readFileSync(path);
    checkSize(captured, path, bytes.length);
    return bytes;
  } catch (cause) {
    throw new JournalError(
      `Cannot read a command's saved output: ${messageOf(cause)}. Put the whole folder ${folder.path} beside the journal, or resume the batch.`,
      { cause },
    );
  }
}

/** As `bosswork run --json` prints it. */
function valueOf({ exitCode, truncated, ...streams }: CommandOutput, folder: SpoolFolder): object {
  const fields = (['stdout', 'stderr'] as const).flatMap((name) => {
    const bytes = bytesOf(streams[name], folder);
    return isUtf8(bytes)
      ? [[name, bytes.toString()]]
      : [
          [name, bytes.toString('base64')],
          [`${name}Encoding`, 'base64'],
        ];
  });
  return { ...(Object.fromEntries(fields) as object), exitCode, ...(truncated && { truncated }) };
}

export async function* recordsOf(
  path: string,
  options: ReadJournalOptions,
): AsyncGenerator<JobResult, void, undefined> {
  const journal = new JournalReader(path, options);
  try {
    const folder = outputFolderOf(path);
    await journal.update();
    for (const line of journal.lines()) {
      const { record, output } = recordOf(line, journal.owner);
      yield output ? Object.assign(record, { value: valueOf(output, folder) }) : record;
    }
    if (journal.damageWarning) warn(journal.damageWarning);
  } finally {
    journal.close();
  }
}
