// Where results go: stdout, or the file of `--output`. Small writes are buffered until the next event loop turn.
import { closeSync, existsSync, fstatSync, openSync, rmSync, writeFileSync } from 'node:fs';
import { Socket } from 'node:net';
import { codeOf, messageOf, UsageError } from '../core/errors.js';
import { FifoWriter } from '../util/fifo-writer.js';
import { system } from '../os/system.js';
import { screen } from '../os/screen.js';
import { tryLock } from './file-lock.js';

const FLUSH_FROM = 64 * 1024;
const STDOUT_CLOSED = 141;

/** `flag` is the one that has named the file, if any has. */
function writeError(name: string, flag: string | undefined, cause: unknown): UsageError {
  const why = codeOf(cause) === 'ENOENT' ? 'its folder does not exist' : messageOf(cause);
  const otherwise = flag ? `name another file with ${flag}` : 'redirect it to another file';
  return new UsageError(`Cannot write to ${name}: ${why}. Correct that, or ${otherwise}.`, { cause });
}

export abstract class Sink {
  /** Why nothing more can be written. */
  error: Error | undefined;
  /** The file whose earlier content has been removed, if any. */
  replacedFile: string | undefined;
  onError: () => void = () => undefined;
  abstract readonly isTerminal: boolean;
  #buffered = '';
  #flushDue = false;

  protected abstract put(output: string | Buffer): void;
  /** Backpressure: if the reader has fallen behind, a promise that resolves once it has caught up. */
  abstract get backpressure(): Promise<void> | undefined;
  /** With `complete`, the output replaces an existing file even if it is empty. */
  abstract close(complete: boolean): Promise<void> | void;

  write(output: string | Buffer): void {
    if (typeof output !== 'string') {
      this.flush();
      if (output.length > 0 && !this.error) this.put(output);
    } else if ((this.#buffered += output).length >= FLUSH_FROM) {
      this.flush();
    } else if (!this.#flushDue) {
      this.#flushDue = true;
      setImmediate(() => {
        this.#flushDue = false;
        this.flush();
      });
    }
  }

  flush(): void {
    const text = this.#buffered;
    this.#buffered = '';
    if (text !== '' && !this.error) this.put(text);
  }

  protected fail(name: string, cause: unknown, flag?: string): void {
    if (this.error) return;
    this.error = writeError(name, flag, cause);
    this.onError();
  }
}

/** 0 if all was written. Throws the sink's error, unless its reader has only gone away. */
export function exitStatusOf({ error }: Sink): number {
  if (!error) return 0;
  if (codeOf(error.cause) === 'EPIPE') return STDOUT_CLOSED;
  throw error;
}

export class StdoutSink extends Sink {
  readonly isTerminal = process.stdout.isTTY === true;
  readonly #isPipe = fstatSync(1).isFIFO() || fstatSync(1).isSocket();
  /** Node's stream for anything but a pipe, a socket or a terminal drops the rest of a short write. */
  readonly #isFile = !((process.stdout as object) instanceof Socket);
  // Bound now, because `-j 0` later redirects `process.stdout.write` to stderr.
  readonly #write = process.stdout.write.bind(process.stdout);

  constructor() {
    super();
    process.stdout.on('error', (error) => this.fail('stdout', error));
  }

  get backpressure(): Promise<void> | undefined {
    return process.stdout.writableLength > FLUSH_FROM ? this.#drained() : undefined;
  }

  close(): Promise<void> {
    this.flush();
    return this.#drained();
  }

  protected put(output: string | Buffer): void {
    if (this.#isFile) return this.#putInFile(output);
    if (this.isTerminal) screen.yieldTo(output);
    else if (this.#isPipe) screen.yieldToReader();
    this.#write(output, (error) => error && this.fail('stdout', error));
  }

  #putInFile(output: string | Buffer): void {
    try {
      writeFileSync(1, output);
    } catch (error) {
      this.fail('stdout', error);
    }
  }

  #drained(): Promise<void> {
    return new Promise((resolve) => (this.error || this.#isFile ? resolve() : this.#write('', () => resolve())));
  }
}

/** Prints a command's whole output. Throws if it cannot, unless the reader has only gone away. */
export async function printToStdout(text: string): Promise<void> {
  const sink = new StdoutSink();
  sink.write(text);
  await sink.close();
  exitStatusOf(sink);
}

/** Truncates the file only at the first result, so that a run that cannot start destroys nothing. */
export class FileSink extends Sink {
  readonly isTerminal = false;
  readonly #path: string;
  readonly #flag: string;
  readonly #descriptor: number;
  readonly #fifo: FifoWriter | undefined;
  readonly #existed: boolean;
  readonly #unlock: () => void;
  #begun = false;

  /** `flag` is the one that has named the file. Throws if another run is writing to it. */
  constructor(path: string, flag = '-o') {
    super();
    this.#path = path;
    this.#flag = flag;
    this.#existed = existsSync(path);
    try {
      this.#descriptor = openSync(path, 'a');
    } catch (cause) {
      throw writeError(path, flag, cause);
    }
    const unlock = tryLock(this.#descriptor, path);
    if (!unlock) {
      closeSync(this.#descriptor);
      throw new UsageError(`Another run is writing to ${path}. Wait for it to end, or name another file with ${flag}.`);
    }
    this.#unlock = unlock;
    this.#fifo = FifoWriter.of(this.#descriptor, (error) => this.fail(path, error, flag));
  }

  get backpressure(): Promise<void> | undefined {
    const fifo = this.#fifo;
    return fifo && !this.error && (fifo.unwritten > 0 || fifo.isBroken) ? fifo.drained() : undefined;
  }

  close(complete: boolean): Promise<void> | void {
    this.flush();
    if (this.#fifo) return this.#fifo.close();
    if (complete) this.put('');
    // Once the file is closed, a new one may get its inode, by which it is locked.
    this.#unlock();
    closeSync(this.#descriptor);
    if (!this.#begun && !this.#existed) rmSync(this.#path, { force: true });
  }

  protected put(output: string | Buffer): void {
    if (this.#fifo) return this.#fifo.write(output);
    try {
      const stats = this.#begun ? undefined : fstatSync(this.#descriptor);
      if (stats?.isFile() && stats.size > 0) {
        system.truncate(this.#descriptor, this.#path, 0);
        this.replacedFile = this.#path;
      }
      this.#begun = true;
      writeFileSync(this.#descriptor, output);
    } catch (error) {
      this.fail(this.#path, error, this.#flag);
    }
  }
}
