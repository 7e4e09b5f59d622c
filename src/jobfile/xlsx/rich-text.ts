// Collects the text of a shared or inline string.
import { detach, MAX_RECORD } from '../records.js';

/** Control characters are written as in `_x000D_`. */
export const unescapeText = (text: string): string =>
  text.replace(/_x([\da-fA-F]{4})_/g, (_all, code: string) => String.fromCharCode(parseInt(code, 16)));

/** Joins the runs of a string, and leaves out its phonetic guide (`rPh`). */
export class RichText {
  private value = '';
  private inText = false;
  private inGuide = false;

  open(name: string): void {
    if (name === 'rPh') this.inGuide = true;
    else if (name === 't') this.inText = !this.inGuide;
  }

  close(name: string): void {
    if (name === 'rPh') this.inGuide = false;
    else if (name === 't') this.inText = false;
  }

  text(text: string): void {
    if (this.inText) this.value += text;
    if (this.value.length > MAX_RECORD) throw new Error('a cell is over the limit of 64 MiB');
  }

  take(): string {
    const { value } = this;
    this.value = '';
    return detach(unescapeText(value));
  }
}
