// Turns the templates of flags such as `--limit`, `--key` and `--writes` into the functions of a job's data that a pool
// takes.
import { type InputShape, shapeOf } from '../commands/run/shell-command.js';
import type { Shape } from '../commands/template/placeholders.js';
import { TextTemplate } from '../commands/template/text-template.js';
import { UsageError } from '../core/errors.js';
import type { LimitSettings } from '../pool/limits/options.js';
import type { MapOptions } from '../pool/types.js';
import { excerpt } from '../util/text.js';
import type { TemplateOptions } from './options.js';

type Read<Value> = (data: unknown) => Value;

const DECIMAL = /^[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?$/i;

/** NaN unless it is a decimal number. `Number` would take an empty cell for 0. */
export const numberOf = (text: string): number => (DECIMAL.test(text.trim()) ? Number(text) : NaN);

interface NumberKind {
  name: string;
  accepts: string;
  least: number;
  /** Makes one number of those of a group's records. */
  combine: (a: number, b: number) => number;
}

const COST: NumberKind = { name: 'cost', accepts: 'a number from 0', least: 0, combine: (a, b) => a + b };
const PRIORITY: NumberKind = {
  name: 'priority',
  accepts: 'a number',
  least: -Infinity,
  combine: (a, b) => Math.max(a, b),
};

function textReader(template: TextTemplate, flag: string): Read<string> {
  if (template.list === undefined) return (data) => template.fill(data)[0];
  throw new UsageError(
    `{${template.list}} in ${flag} has a value for each record of a group, and a job needs one. Use a position in ` +
      'the group, such as {1}, or run one record per job.',
  );
}

/** For a path or an identity. */
function nameReader(template: TextTemplate, flag: string): Read<string> {
  const read = textReader(template, flag);
  return (data) => {
    const text = read(data);
    if (text.trim() !== '' && !text.includes('\0')) return text;
    const problem = text.includes('\0') ? 'holds a NUL character' : 'is empty';
    throw new UsageError(`The value for ${flag} ${problem}. Correct the record.`);
  };
}

const numberReader =
  ({ name, accepts, least, combine }: NumberKind) =>
  (template: TextTemplate, flag: string): Read<number> => {
    const checked = (text: string): number => {
      const number = numberOf(text);
      if (number >= least) return number;
      const found = text.trim() === '' ? 'empty' : `"${excerpt(text, 60)}"`;
      throw new UsageError(`The ${name} for ${flag} is ${found}, and must be ${accepts}. Correct the record.`);
    };
    return (data) => template.fill(data).map(checked).reduce(combine);
  };

export class JobTemplates {
  readonly limits: LimitSettings[];
  readonly backOffPer: Read<string> | undefined;
  readonly key: Read<string> | undefined;
  readonly priority: Read<number> | undefined;
  readonly writes: Read<string[]> | undefined;
  /** What `map()` takes of these, beside `key` and `priority`. */
  readonly jobOptions: Pick<MapOptions, 'reads' | 'writes' | 'identity' | 'revision'>;
  readonly #readers: { compile(shape: Shape): void; read: Read<unknown> }[] = [];
  /** The shape that the templates are compiled for, as JSON. */
  #compiledFor: string | undefined;

  /** `unwrap` takes a job's data out of what the pool holds for it. */
  constructor(
    { limits, backOffPer, key, priority, reads, writes, identity, revision }: TemplateOptions,
    private readonly unwrap: Read<unknown> = (data) => data,
  ) {
    this.limits = limits.map(({ text, count, interval, cost, per }) => {
      const name = `--limit ${text}`;
      const own = { cost: this.#add(cost, name, numberReader(COST)), per: this.#add(per, name, textReader) };
      return { name, count, interval, ...own };
    });
    this.backOffPer = this.#add(backOffPer, '--back-off-per', textReader);
    this.key = this.#add(key, '--key', textReader);
    this.priority = this.#add(priority, '--priority', numberReader(PRIORITY));
    this.writes = this.#addPaths(writes, '--writes');
    this.jobOptions = {
      reads: this.#addPaths(reads, '--reads'),
      writes: this.writes,
      identity: this.#add(identity, '--identity', nameReader),
      revision: this.#add(revision, '--revision', textReader),
    };
  }

  get isEmpty(): boolean {
    return this.#readers.length === 0;
  }

  /** Takes this job as the pattern for those that follow. Throws UsageError if a template does not fit it. */
  inspect(data: unknown, input: InputShape): void {
    const shape = shapeOf(data, input);
    if (input.chunking) shape.grouping ??= { size: (data as unknown[]).length, repeatsWords: false };
    const json = JSON.stringify(shape);
    if (json === this.#compiledFor) return;
    this.#compiledFor = undefined;
    for (const reader of this.#readers) reader.compile(shape);
    this.#compiledFor = json;
  }

  /** Throws what the job would fail with. */
  check(data: unknown): void {
    for (const { read } of this.#readers) read(data);
  }

  #addPaths(texts: string[] | undefined, flag: string): Read<string[]> | undefined {
    const readers = texts?.flatMap((text) => this.#add(text, flag, nameReader) ?? []);
    return readers && ((data) => readers.map((read) => read(data)));
  }

  #add<Value>(
    text: string | undefined,
    flag: string,
    readerOf: (template: TextTemplate, flag: string) => Read<Value>,
  ): Read<Value> | undefined {
    if (text === undefined) return undefined;
    let compiled: Read<Value>;
    const read = (data: unknown): Value => compiled(this.unwrap(data));
    this.#readers.push({ read, compile: (shape) => (compiled = readerOf(new TextTemplate(text, flag, shape), flag)) });
    return read;
  }
}
