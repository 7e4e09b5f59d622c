// Prints what a command wrote: its stdout to the sink, and its stderr to ours.
import { screen } from '../os/screen.js';
import type { Sink } from './sink.js';
import type { Tagger } from './tag.js';

const drained = (stream: NodeJS.WriteStream): Promise<void> | undefined =>
  stream.writableLength > 0 ? new Promise((resolve) => stream.write('', () => resolve())) : undefined;

export class CommandPrinter {
  readonly #sink: Sink;
  readonly #tagger: Tagger | undefined;

  constructor(sink: Sink, tagger?: Tagger) {
    this.#sink = sink;
    this.#tagger = tagger;
  }

  /** Takes the pieces only as fast as the readers do. `data` is the job's. */
  async print(data: unknown, stdout: Iterable<Buffer>, stderr: Iterable<Buffer>): Promise<void> {
    const sink = this.#sink;
    // Flush each stream before writing the other, since `2>&1` may have merged them.
    for (const piece of this.#tagger?.tagLines(stdout, data, sink.isTerminal) ?? stdout) {
      if (sink.error) return;
      sink.write(piece);
      await sink.backpressure;
    }
    for (const piece of this.#tagger?.tagLines(stderr, data, process.stderr.isTTY === true) ?? stderr) {
      await drained(process.stdout);
      screen.write(piece);
      await drained(process.stderr);
    }
  }
}
