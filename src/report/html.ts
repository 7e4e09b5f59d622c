// Builds HTML in which every value is text, unless `markup` has made it.
import { printable } from '../util/text.js';

export class Html {
  constructor(readonly source: string) {}

  get bytes(): number {
    return Buffer.byteLength(this.source);
  }
}

export type Content = Html | string | number | false | undefined | Content[];

const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;' };
/** What `printable` leaves: marks that reorder text, and lone surrogates, which UTF-8 cannot hold. */
const INVISIBLE = /[\u061c\u200e\u200f\p{Cs}]/gu;

function sourceOf(content: Content): string {
  if (content instanceof Html) return content.source;
  if (Array.isArray(content)) return content.map(sourceOf).join('');
  if (content === false || content === undefined) return '';
  return printable(String(content))
    .replace(INVISIBLE, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`)
    .replace(/[&<>"]/g, (char) => ENTITIES[char]);
}

/** A tag for templates. Attributes need double quotes. The template's own line breaks and indentation are dropped. */
export const markup = (parts: TemplateStringsArray, ...values: Content[]): Html =>
  new Html(parts.map((part, i) => part.replace(/\n */g, '') + sourceOf(values[i])).join(''));

export const preformatted = (text: string): Html =>
  new Html(`<pre>${text.split(/\r?\n/).map(sourceOf).join('\n')}</pre>`);

/** A paragraph of small print, from the sentences that apply. */
export const note = (...sentences: (string | false | undefined)[]): Content =>
  sentences.some(Boolean) && markup`<p class="note">${sentences.filter(Boolean).join(' ')}</p>`;

export const section = (id: string, title: string, ...content: Content[]): Html =>
  markup`<section id="${id}"><h2>${title}</h2>${content}</section>`;
