// Writes the output of commands unchanged.
import type { JobResult } from '../../core/result.js';
import { screen } from '../screen.js';
import type { Sink } from './sink.js';
import type { CommandResult, Writer } from './writer.js';

const drained = (stream: NodeJS.WriteStream): Promise<void> | undefined =>
  stream.writableLength > 0 ? new Promise((resolve) => stream.write('', () => resolve())) : undefined;

/** Prints each command's stdout and stderr whole, byte for byte. */
export class RawWriter implements Writer {
  readonly #sink: Sink;
  readonly #fallback: Writer;
  #isRaw: boolean;

  /** `fallback` prints the records that have no command output. */
  constructor(sink: Sink, fallback: Writer, runsCommands: boolean) {
    this.#isRaw = runsCommands;
    this.#sink = sink;
    this.#fallback = fallback;
  }

  write(record: JobResult, command?: CommandResult): Promise<void> | undefined {
    this.#isRaw ||= command !== undefined;
    return command ? this.#print(command) : this.#fallback.write(record);
  }

  end(complete: boolean): void {
    this.#fallback.end(complete && !this.#isRaw);
  }

  async #print(command: CommandResult): Promise<void> {
    // Flush each stream before writing the other, since `2>&1` may have merged them.
    for (const piece of command.stdout.bytes()) {
      if (this.#sink.error) return;
      this.#sink.write(piece);
      await this.#sink.backpressure;
    }
    for (const piece of command.stderr.bytes()) {
      await drained(process.stdout);
      screen.write(piece);
      await drained(process.stderr);
    }
  }
}
