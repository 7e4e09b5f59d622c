// `--tag`: puts a job's input and a tab before each line of its command's output.
import { isRecord } from '../core/checks.js';
import { spellBytes, withRawBytes } from '../util/bytes.js';
import { isUnterminated } from '../commands/template/chunk-input.js';
import { asText, cellsOf } from '../commands/template/placeholders.js';
import type { InputShape } from '../commands/run/shell-command.js';
import { printable } from '../util/text.js';

/** As in GNU parallel, a carriage return ends a line too, so that a progress bar keeps its tag. */
const LINE = /[^\r\n]+(?:\r\n?|\n)?|\r\n?|\n/g;
/** Tagged output is passed on from this many bytes, since a long tag on short lines multiplies its size. */
const PIECE = 64 * 1024;

export class Tagger {
  readonly #shape: InputShape;

  constructor(shape: InputShape) {
    this.#shape = shape;
  }

  /** The job's values with spaces between them, and a tab. */
  tagOf(data: unknown, isTerminal: boolean): string {
    const text = this.#valuesOf(data).join(' ');
    return `${isTerminal ? spellBytes(printable(text)) : text}\t`;
  }

  /** `pieces` must begin at the start of a line. */
  *tagLines(pieces: Iterable<Buffer>, data: unknown, isTerminal: boolean): Generator<Buffer> {
    // In latin1, each byte is one character.
    let tag: string | undefined;
    let last = '\n';
    let tagged = '';
    for (const piece of pieces) {
      tag ??= Buffer.from(withRawBytes(this.tagOf(data, isTerminal))).toString('latin1');
      for (const line of piece.toString('latin1').match(LINE) ?? []) {
        // A CRLF may be split between two pieces.
        tagged += last === '\n' || (last === '\r' && line !== '\n') ? tag + line : line;
        last = line[line.length - 1];
        if (tagged.length < PIECE) continue;
        yield Buffer.from(tagged, 'latin1');
        tagged = '';
      }
    }
    if (tagged !== '') yield Buffer.from(tagged, 'latin1');
  }

  #valuesOf(data: unknown): string[] {
    const { tabular = false, columns } = this.#shape;
    if (isUnterminated(data)) return [String(data)];
    if (Array.isArray(data)) return data.flatMap((item) => this.#valuesOf(item));
    return tabular && isRecord(data) ? cellsOf(data, { tabular, columns }).map(asText) : [asText(data)];
  }
}
