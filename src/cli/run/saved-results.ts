// Prints the saved results of a resumed run straight from the journal, where that takes no more than copying text.
// Making a job and a record of each would take as long as running a tiny job again.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Journal } from '../../journal/journal.js';
import { encodePlain } from '../../wire/plain.js';
import type { Sink } from '../output/sink.js';
import type { Writer } from '../output/writer.js';
import type { JobSource } from './job-source.js';

/** After this many characters of output, signals and the output's reader get a turn. */
const SLICE = 256 * 1024;

export interface SavedResultsOptions {
  handler: string;
  sink: Sink;
  write: NonNullable<Writer['writeSaved']>;
  journal(): Journal | undefined;
  /** Whether a result may be printed now, given how many jobs have been passed on. */
  mayPrint(passedOn: number): boolean;
  onPrinted(): void;
}

type Step = IteratorResult<unknown>;

/** The jobs of `source`, without those whose saved result it has printed. */
export function withoutSavedResults(source: JobSource, options: SavedResultsOptions): AsyncIterable<unknown> {
  const { handler, sink, write } = options;
  let [passedOn, written, isClosed] = [0, 0, false];

  function print(data: unknown): boolean {
    const journal = options.journal();
    if (isClosed || !journal?.mayHaveNext || !options.mayPrint(passedOn)) return false;
    const text = encodePlain(data);
    const result = text === undefined ? undefined : journal.takePlainResult(handler, text);
    if (text === undefined || !result) return false;
    write(result, text);
    written += text.length + result.value.length + 80;
    options.onPrinted();
    return true;
  }

  function next(first: Step | Promise<Step> = source.next()): Step | Promise<Step> {
    for (let step = first; ; step = source.next()) {
      if (step instanceof Promise) return step.then(next);
      if (step.done || !print(step.value)) return (passedOn++, step);
      if (written < SLICE) continue;
      written = 0;
      return (sink.backpressure ?? nextTurn()).then(() => next());
    }
  }

  const iterator = { next: () => next(), return: () => ((isClosed = true), source.return()) };
  return { [Symbol.asyncIterator]: () => iterator as AsyncIterator<unknown> };
}
