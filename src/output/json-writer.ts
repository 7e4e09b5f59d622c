// Writes results as JSON lines, or as one JSON array with a record on each line.
import type { JobResult } from '../core/result.js';
import { printable } from '../util/text.js';
import { errorJson, toJson } from '../codec/plain-json.js';
import type { Sink } from './sink.js';
import type { CommandResult, Writer } from './writer.js';

/** Milliseconds, to the microsecond. */
export const roundedDuration = ({ duration = 0 }: JobResult): number => Math.round(duration * 1000) / 1000;

/** A record from a journal has no `data` if that was not kept. */
const headOf = (record: JobResult): string =>
  `{"id":${record.id},"status":"${record.status}"${'data' in record ? `,"data":${toJson(record.data)}` : ''}`;

function tailOf(record: JobResult): string {
  const { error, attempts, host, resumed, writes, earlierErrors } = record;
  const extras = `${host === undefined ? '' : `,"host":${JSON.stringify(host)}`}${resumed ? ',"resumed":true' : ''}`;
  const outcome = error ? `,"error":${errorJson(error)}` : writes ? `,"writes":${JSON.stringify(writes)}` : '';
  const earlier = earlierErrors ? `,"earlierErrors":[${earlierErrors.map(errorJson).join()}]` : '';
  return `${outcome},"duration":${roundedDuration(record)},"attempts":${attempts}${earlier}${extras}}`;
}

/** Prints one line of JSON per job. */
export class JsonWriter implements Writer {
  readonly #sink: Sink;
  readonly #asArray: boolean;
  #isEmpty = true;

  constructor(sink: Sink, asArray = false) {
    this.#asArray = asArray;
    this.#sink = sink;
  }

  write(record: JobResult, command?: CommandResult): Promise<void> | undefined {
    this.#beginRecord();
    if (command) return this.#writeCommand(record, command);
    this.#put(
      `${headOf(record)}${record.error ? '' : `,"value":${toJson(record.value)}`}${tailOf(record)}`,
      this.#lineEnd,
    );
    return this.#sink.backpressure;
  }

  end(complete: boolean): void {
    if (this.#asArray && (complete || !this.#isEmpty)) this.#sink.write(this.#isEmpty ? '[]\n' : '\n]\n');
  }

  #beginRecord(): void {
    if (this.#asArray) this.#sink.write(this.#isEmpty ? '[\n' : ',\n');
    this.#isEmpty = false;
  }

  get #lineEnd(): string {
    return this.#asArray ? '' : '\n';
  }

  /** JSON leaves some control characters as they are, and a terminal would obey them. */
  #put(json: string, end = ''): void {
    this.#sink.write((this.#sink.isTerminal ? printable(json) : json) + end);
  }

  async #writeCommand(record: JobResult, command: CommandResult): Promise<void> {
    this.#put(`${headOf(record)},"value":{`);
    for (const name of ['stdout', 'stderr'] as const) {
      this.#put(`"${name}":"`);
      for (const piece of command[name].text()) {
        this.#put(JSON.stringify(piece).slice(1, -1));
        await this.#sink.backpressure;
      }
      this.#put(command[name].encoding === 'base64' ? `","${name}Encoding":"base64",` : '",');
    }
    this.#put(`"exitCode":${command.exitCode}}${tailOf(record)}`, this.#lineEnd);
  }
}
