// Writes the output of commands unchanged.
import type { JobResult } from '../core/result.js';
import { CommandPrinter } from './command-printer.js';
import type { Sink } from './sink.js';
import type { CommandResult, Writer } from './writer.js';

/** Prints each command's stdout and stderr whole, byte for byte. */
export class RawWriter implements Writer {
  readonly #printer: CommandPrinter;
  readonly #fallback: Writer;
  #isRaw: boolean;

  /** `fallback` prints the records that have no command output. */
  constructor(sink: Sink, fallback: Writer, runsCommands: boolean) {
    this.#isRaw = runsCommands;
    this.#printer = new CommandPrinter(sink);
    this.#fallback = fallback;
  }

  write(record: JobResult, command?: CommandResult): Promise<void> | undefined {
    this.#isRaw ||= command !== undefined;
    if (!command) return this.#fallback.write(record);
    return this.#printer.print(record.data, command.stdout.bytes(), command.stderr.bytes());
  }

  end(complete: boolean): void {
    this.#fallback.end(complete && !this.#isRaw);
  }
}
