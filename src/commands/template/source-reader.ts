// A position in a command's text, and the pieces that have been read up to it.
import type { Piece } from './pieces.js';

export class SourceReader {
  readonly pieces: Piece[] = [];
  protected at = 0;
  /** The length of the pieces, as a Span counts it. */
  protected length = 0;

  constructor(protected readonly source: string) {}

  protected get hasMore(): boolean {
    return this.at < this.source.length;
  }

  protected sees(text: string): boolean {
    return this.source.startsWith(text, this.at);
  }

  /** `pattern` is sticky. */
  protected match(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = this.at;
    return pattern.exec(this.source);
  }

  protected restOfLine(): string {
    return this.source.slice(this.at).split('\n', 1)[0];
  }

  /** Copies `text` if it comes next. */
  protected take(text: string): boolean {
    if (!this.sees(text)) return false;
    this.copy(text.length);
    return true;
  }

  /** Moves on by `length` characters, and adds them to the pieces, or `text` in their place. */
  protected copy(length: number, text = this.source.slice(this.at, this.at + length)): void {
    this.at += length;
    this.length += text.length;
    const last = this.pieces.at(-1);
    if (typeof last === 'string') this.pieces[this.pieces.length - 1] = last + text;
    else this.pieces.push(text);
  }
}
