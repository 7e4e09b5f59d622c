// The value of a flag such as `--key`: text with the placeholders of a command, which no shell reads.
import { closest } from '../../core/checks.js';
import { UsageError } from '../../core/errors.js';
import { describeColumns, isList, type Placeholder, placeholderFor, type Shape, stemOf } from './placeholders.js';

const BRACES = /(\\?\{[^{}]*\})/;

interface Field {
  name: string;
  values: Placeholder;
  /** Whether it has a value for each record of a group. */
  isList: boolean;
}

const isField = (part: string | Field): part is Field => typeof part !== 'string';

/** The names in the braces of a template. A backslash before them makes them plain text. */
export const placeholdersIn = (text: string): string[] =>
  text.split(BRACES).flatMap((part, i) => (i % 2 === 1 && part.startsWith('{') ? [part.slice(1, -1)] : []));

function fieldOf(name: string, flag: string, shape: Shape): Field {
  const values = placeholderFor(name, shape);
  if (values) return { name, values, isList: isList(name, shape) && shape.grouping?.size !== 1 };
  const stem = stemOf(name);
  const guess = /^-?\d+$/.test(stem) ? undefined : closest(stem, shape.columns?.filter(Boolean) ?? []);
  const advice = guess ? `Did you mean {${guess}${name.slice(stem.length)}}? ` : '';
  throw new UsageError(`{${name}} in ${flag} is not a column of the input. ${advice}${describeColumns(shape)}`);
}

export class TextTemplate {
  /** The name of a placeholder that has a value for each record of a group, if there is one. */
  readonly list: string | undefined;
  readonly #flag: string;
  readonly #parts: (string | Field)[];

  /** `flag` names it in errors. Throws UsageError if it names a column that the records lack. */
  constructor(text: string, flag: string, shape: Shape) {
    this.#flag = flag;
    this.#parts = text.split(BRACES).map((part, i) => {
      if (i % 2 === 0) return part;
      return part.startsWith('\\') ? part.slice(1) : fieldOf(part.slice(1, -1), flag, shape);
    });
    this.list = this.#parts.filter(isField).find((field) => field.isList)?.name;
  }

  /** One text for the job or, with a `list`, one for each of its records. */
  fill(data: unknown): string[] {
    const textFor = (own: unknown): string =>
      this.#parts.map((part) => (isField(part) ? this.#textOf(part, part.isList ? own : data) : part)).join('');
    return this.list === undefined ? [textFor(data)] : (data as unknown[]).map((record) => textFor([record]));
  }

  #textOf({ name, values }: Field, data: unknown): string {
    try {
      return values({ id: 0, slot: 0, data }).join(' ');
    } catch {
      throw new UsageError(`The record has no value for {${name}} in ${this.#flag}. Correct the record or the flag.`);
    }
  }
}
