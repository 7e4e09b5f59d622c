// `--redo`: which jobs of the journal it names.
import { UsageError } from '../core/errors.js';
import { findJobs, type Matches } from '../journal/find-jobs.js';
import { spellBytes } from '../util/bytes.js';
import { printable } from '../util/text.js';
import { jobText } from './job-text.js';
import type { BatchOptions } from './options.js';

const PREFIX = /^(?:id|text):/;

const shown = (value: string): string => `--redo ${spellBytes(printable(value))}`;

function idsOf(value: string, { byId, byText }: Matches, journal: string): number[] {
  const ofId = byId === undefined || value.startsWith('text:') ? [] : [byId];
  const ofText = value.startsWith('id:') ? [] : [...byText];
  const other = ofId.length > 0 ? ofText.find((id) => id !== byId) : undefined;
  if (other !== undefined)
    throw new UsageError(
      `${shown(value)} is both the id of a job and the input or identity of job ${other}. Write id:${value} or text:${value}.`,
    );
  if (ofId.length + ofText.length > 0) return [...ofId, ...ofText];
  throw new UsageError(
    `${shown(value)} names no job in the journal ${journal}. Give a job's input, identity or id, as \`bosswork results\` shows them.`,
  );
}

export class Redo {
  readonly ids: Set<number>;
  readonly #named: { value: string; ids: number[] }[];
  readonly #read = new Set<number>();

  /** Throws UsageError if a value names no job, or one by its id and another by its text. */
  constructor({ redo = [], handler = 'default' }: BatchOptions, tabular: boolean | undefined, journal: string) {
    const texts = redo.map((value) => value.replace(PREFIX, ''));
    const found = findJobs(journal, texts, { handler, textOf: (data) => jobText(data, tabular) });
    this.#named = redo.map((value, i) => ({ value, ids: idsOf(value, found.get(texts[i]) as Matches, journal) }));
    this.ids = new Set(this.#named.flatMap(({ ids }) => ids));
  }

  onRead(id: number): void {
    if (this.ids.has(id)) this.#read.add(id);
  }

  /** For a run that has read all of its input. */
  warnOfAbsent(warn: (message: string) => void): void {
    for (const { value, ids } of this.#named)
      if (!ids.some((id) => this.#read.has(id))) warn(`${shown(value)} has no effect, since the input lacks that job.`);
  }
}
