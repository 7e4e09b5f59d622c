// What the parsers of all formats share.
import { MalformedRecordError, UsageError } from '../core/errors.js';
import type { ReadReporter } from './reporter.js';

export const MAX_RECORD = 64 * 1024 * 1024;
export const TOO_LARGE =
  'The record is larger than the limit of 64 MiB. Put its data in a file, and give the path as the job.';

/** A Unicode noncharacter that stands in for bytes that cannot be decoded, so that only their record fails. */
export const UNDECODABLE = '\ufdd0';

/** Takes a file's text in pieces that may be cut anywhere, and adds to its `Records`. */
export interface Parser {
  push(text: string): void;
  /** The input is idle: parse what is buffered, if it is enough to detect the format. */
  pause?(): void;
  /** Whether `pause()` would act on so little evidence that a short wait for more text is worth it. */
  isInDoubt?(): boolean;
  end(): void;
}

/** Copies a substring. V8 would otherwise keep the whole parent string alive as long as the job. */
export const detach = (text: string): string => ` ${text}`.slice(1);

/** The advice for a file that is damaged or cut short. */
export const FETCH_AGAIN = 'download or export the file again';

export const readError = (name: string, problem: string, cause?: unknown): UsageError =>
  new UsageError(`Cannot read ${name}: ${problem}.`, cause === undefined ? undefined : { cause });

/** Why this text cannot be a record of any format, if there is a reason. */
export function findCorruption(text: string): string | undefined {
  if (text.includes(UNDECODABLE)) return "The record has bytes that are not in the file's encoding; see --encoding.";
  if (text.includes('\0')) return 'The record has a NUL byte; if NULs separate the lines, use -0.';
  return undefined;
}

const SYNTAX_FAULTS: [RegExp, string, ('json' | 'yaml')?][] = [
  [/^ *```/m, 'it has a Markdown code fence; remove the lines with ```'],
  [/^[ \t]*\/\//m, 'it has a // comment; start comments with #', 'yaml'],
  [/^ *\t[ \t]*[^\s#]/m, 'it has a tab as indentation; indent with spaces', 'yaml'],
  [/(?<![\w:/])\/[/*]/, 'it has a // or /* comment, which JSON does not allow; remove it', 'json'],
  [/(^|[:,[])\s*(NaN|-?Infinity)\s*([,\]}]|$)/, 'NaN or Infinity is not a JSON number; write null instead', 'json'],
];

/** A usual cause for text that failed to parse, where the parser's own message would not name it. */
export function findSyntaxFault(text: string, format: 'json' | 'yaml'): string | undefined {
  const start = text.slice(0, 65_536);
  const syntax = format === 'json' ? start.replace(/"(?:[^"\\]|\\.)*"?/g, '""') : start;
  return SYNTAX_FAULTS.find(([pattern, , only = format]) => only === format && pattern.test(syntax))?.[1];
}

/** The records of one file that have been parsed but not yet yielded. */
export class Records {
  /** How many lines were dropped before the parser began to count. */
  lineOffset = 0;
  private items: unknown[] = [];

  private readonly warned = new Set<string>();
  private readonly facts: string[] = [];

  constructor(
    readonly name: string,
    readonly reporter: ReadReporter,
  ) {}

  /** Each message is given once for a file, after its name. */
  warn(message: string): void {
    if (!this.warned.has(message)) this.reporter.warn(`${this.name}: ${message}`);
    this.warned.add(message);
  }

  /** Notes something that was detected, such as `UTF-8` or `header on line 3`. All facts make one line. */
  detected(fact: string): void {
    this.facts.push(fact);
  }

  add(record: unknown): void {
    this.items.push(record);
  }

  addMalformed(problem: string, line: number, text: string): void {
    const start = detach(text.slice(0, 200)).replaceAll(UNDECODABLE, '\ufffd');
    this.add(new MalformedRecordError(problem, { file: this.name, line: line + this.lineOffset, text: start }));
  }

  *drain(): Generator<unknown[]> {
    if (this.items.length === 0) return;
    if (this.facts.length > 0) this.reporter.detected?.(`${this.name}: ${this.facts.splice(0).join(', ')}`);
    const { items } = this;
    this.items = [];
    yield items;
  }
}
