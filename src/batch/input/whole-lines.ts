// Lines for `::::` and `--colsep`. Trimming would lose an empty first column, and skipping a blank line would pair the
// wrong values of linked sources.
import type { ReadSettings } from '../../jobfile/options.js';
import { readJobBatches } from '../../jobfile/read-jobs.js';
import type { Batches } from './batches.js';

/** Only a byte-order mark and the CR of CRLF are dropped, and with `--no-trim` or `-0` not even those. */
export async function* wholeLines(files: string[], settings: ReadSettings): Batches {
  const batches = readJobBatches(files, { ...settings, trim: false });
  if (settings.null || settings.trim === false) return yield* batches;
  for await (const lines of batches)
    yield lines.map((line) => (typeof line === 'string' ? line.replace(/^\ufeff|\r$/g, '') : line));
}
