// Takes the sources (`::: a b`) and the words after `--` out of the command line of `bosswork run`, before commander
// parses the rest.
import { existsSync, readFileSync } from 'node:fs';
import type { Command } from 'commander';
import type { Source } from '../../batch/options.js';
import { UsageError } from '../../core/errors.js';
import { exists } from '../../core/files.js';
import { Utf8Decoder } from '../../jobfile/text/utf8.js';
import { escapeBytes } from '../../util/bytes.js';

export interface RunArguments {
  /** Flags and job files. */
  rest: string[];
  sources: Source[];
  /** What follows `--`, up to any source. */
  words: string[];
  /** The flags that have ended a source, and may have been meant as its values. */
  flagsAfterValues: string[];
}

/** The flags whose values name jobs or their files, and so keep bytes that are not UTF-8. */
const KEEPS_BYTES = /^--(?:reads|writes|redo)(?:=|$)/;

/** A job file may have such a name. */
const isSeparator = (word: string): boolean => /^::::?\+?$/.test(word) && !existsSync(word);

const isFlag = (word: string): boolean => /^-./.test(word) && (word === '-0' || !/^-\d*\.?\d+$/.test(word));

export const VALUES_WITH_HYPHENS = 'A command and values that start with - go after --, as in -- gcc {} ::: -O1 -O2.';

/** Node replaces the bytes of an argument that are not UTF-8, and such a value would name another file. */
function withOriginalBytes(args: string[]): string[] {
  if (!args.some((arg) => arg.includes('\ufffd')) || !exists('/proc/self/cmdline')) return args;
  const originals = readFileSync('/proc/self/cmdline', 'latin1')
    .split('\0')
    .slice(-args.length - 1, -1);
  return args.map((arg, i) => {
    const bytes = Buffer.from(originals[i] ?? '', 'latin1');
    if (bytes.toString() !== arg) return arg;
    const decoder = new Utf8Decoder('utf-8', escapeBytes);
    return decoder.write(bytes) + decoder.end();
  });
}

function sourcesOf([separator, ...words]: string[]): Source[] {
  const linked = separator.endsWith('+');
  if (!separator.startsWith('::::')) return [{ linked, values: words }];
  if (words.length === 0) throw new UsageError(`${separator} needs the name of a file, or - for stdin.`);
  return words.map((file) => ({ linked, file }));
}

/** `args` are those after `run`. Before `--`, a source ends at the next flag. After it, no word is a flag. */
export function splitArguments(args: string[], command: Command): RunArguments {
  const takesValue = new Set(command.options.flatMap(({ required, short, long }) => (required ? [short, long] : [])));
  const originals = withOriginalBytes(args);
  const [rest, words, lists]: [string[], string[], string[][]] = [[], [], []];
  const flagsAfterValues: string[] = [];
  let list: string[] | undefined;
  let afterFlags = false;
  for (let i = 0; i < args.length; i++) {
    const arg = args[i];
    if (isSeparator(arg)) lists.push((list = [arg]));
    else if (afterFlags) (list ?? words).push(originals[i]);
    else if (list && !isFlag(arg)) list.push(originals[i]);
    else {
      // As from `::: *`.
      if (list && existsSync(arg)) throw new UsageError(`${arg} is both a flag and a file. ${VALUES_WITH_HYPHENS}`);
      if (list) flagsAfterValues.push(arg);
      list = undefined;
      afterFlags = arg === '--';
      if (afterFlags) continue;
      const own = KEEPS_BYTES.test(arg) ? originals : args;
      rest.push(own[i]);
      if (takesValue.has(arg) && i + 1 < args.length) rest.push(own[++i]);
    }
  }
  const sources = lists.flatMap(sourcesOf);
  if (sources.at(0)?.linked) {
    // `::::+ a b` links the two files.
    if (sourcesOf(lists[0]).length === 1)
      throw new UsageError(`${lists[0][0]} links a source to the one before it, but is the first. Leave out the +.`);
    sources[0].linked = false;
  }
  return { rest, sources, words, flagsAfterValues };
}
