// Parses the `lines` format.
import { lstatSync } from 'node:fs';
import { hasEscapedBytes } from '../../util/bytes.js';
import { markUnterminated } from '../../commands/template/chunk-input.js';
import type { ReadSettings } from '../options.js';
import { detach, findCorruption, type Parser, type Records, TOO_LARGE } from '../records.js';
import { isBlank, lineParser, LineSplitter } from './lines.js';

export const CHUNK_CHANGED =
  "--chunk drops blank lines, white space around lines, CRs and a byte-order mark from the command's stdin. " +
  'Use --no-trim to pass the lines byte for byte.';

function exists(path: string): boolean {
  try {
    return lstatSync(path, { throwIfNoEntry: false }) !== undefined;
  } catch {
    // Most lines are no paths, and may be too long for one.
    return false;
  }
}

function trimmedLinesParser(records: Records, { forCommand = false, chunk }: ReadSettings): Parser {
  let warnsOfChange = forCommand && chunk !== undefined;
  return lineParser(records, false, (raw, number, _before, endsInCr) => {
    const text = raw.trim();
    const [blank, trimmed] = [isBlank(text), text.length < raw.length];
    if (warnsOfChange && (blank || trimmed || endsInCr)) {
      records.warn(CHUNK_CHANGED);
      warnsOfChange = false;
    }
    // A CRLF file needs a system call for every line, which is cheap only beside a command.
    const namesFile = (trimmed && exists(raw)) || (endsInCr && forCommand && exists(`${raw}\r`));
    if (blank && !namesFile) return;
    const problem = namesFile
      ? 'The line names a file with white space at an end of its name, which trimming would remove; use --no-trim.'
      : findCorruption(text);
    if (problem) records.addMalformed(problem, number, namesFile ? raw : text);
    else records.add(detach(text));
  });
}

/** For `-0` and `--no-trim`. */
function exactLinesParser(records: Records, { null: nul, trim, forCommand, chunk }: ReadSettings): Parser {
  const toStdin = forCommand && chunk !== undefined && trim === false;
  let atEnd = false;
  const problemOf = (text: string): string | undefined => {
    if (forCommand) return !toStdin && text.includes('\0') ? findCorruption('\0') : undefined;
    // Node would open another file than the one that such a string names.
    if (hasEscapedBytes(text)) return 'The line is not UTF-8, so only a command can take it as it is; see --encoding.';
    return findCorruption(text);
  };
  const splitter = new LineSplitter(
    {
      line(text, number) {
        const problem = problemOf(text);
        if (problem) records.addMalformed(problem, number, text);
        else records.add(atEnd && toStdin ? markUnterminated(detach(text)) : detach(text));
      },
      tooLarge: (start, number) => records.addMalformed(TOO_LARGE, number, start),
    },
    nul,
    false,
  );
  return {
    push: (text) => splitter.push(text),
    end() {
      atEnd = true;
      splitter.end();
    },
  };
}

export const plainLinesParser = (records: Records, options: ReadSettings): Parser =>
  (options.null || options.trim === false ? exactLinesParser : trimmedLinesParser)(records, options);
