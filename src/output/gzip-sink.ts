// Compresses records on their way to a file. Each piece is a whole gzip member, so a run that is killed leaves a valid file.
import { Timer } from '../util/clock.js';
import { Sink } from './sink.js';

/** A member is written once it has this many bytes, or is this many milliseconds old. */
const MEMBER = { bytes: 512 * 1024, age: 5000 };

export class GzipSink extends Sink {
  readonly isTerminal = false;
  readonly #file: Sink;
  readonly #timer = new Timer(() => this.#writeMember());
  #pieces: Buffer[] = [];
  #size = 0;
  #isEmpty = true;

  constructor(file: Sink) {
    super();
    this.#file = file;
  }

  get backpressure(): Promise<void> | undefined {
    return this.#file.backpressure;
  }

  /** Leaves the file open. An empty file is not valid gzip, so a complete output has at least one member. */
  close(complete: boolean): void {
    this.flush();
    if (this.#size > 0 || (complete && this.#isEmpty)) this.#writeMember();
  }

  protected put(output: string | Buffer): void {
    const piece = Buffer.from(output);
    this.#pieces.push(piece);
    if ((this.#size += piece.length) >= MEMBER.bytes) this.#writeMember();
    else if (!this.#timer.running) this.#timer.start(MEMBER.age);
  }

  #writeMember(): void {
    this.#timer.stop();
    this.#file.write(process.getBuiltinModule('node:zlib').gzipSync(Buffer.concat(this.#pieces)));
    this.#pieces = [];
    this.#size = 0;
    this.#isEmpty = false;
  }
}
