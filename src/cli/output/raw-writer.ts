import type { JobResult } from '../../core/result.js';
import { screen } from '../screen.js';
import type { Sink } from './sink.js';
import type { CommandResult, Writer } from './writer.js';

const drained = (stream: NodeJS.WriteStream): Promise<void> | undefined =>
  stream.writableLength > 0 ? new Promise((resolve) => stream.write('', () => resolve())) : undefined;

/** Prints each command's stdout and stderr whole, byte for byte. */
export class RawWriter implements Writer {
  readonly #sink: Sink;
  readonly #others: Writer;

  /** `others` prints the records that are no command's. */
  constructor(sink: Sink, others: Writer) {
    this.#sink = sink;
    this.#others = others;
  }

  write(record: JobResult, command?: CommandResult): Promise<void> | undefined {
    return command ? this.#print(command) : this.#others.write(record);
  }

  async #print(command: CommandResult): Promise<void> {
    // Each stream is written out before the other begins, since `2>&1` may have made them one.
    for (const piece of command.stdout.bytes()) {
      if (this.#sink.error) return;
      this.#sink.write(piece);
      await this.#sink.congestion;
    }
    for (const piece of command.stderr.bytes()) {
      await drained(process.stdout);
      screen.write(piece);
      await drained(process.stderr);
    }
  }
}
