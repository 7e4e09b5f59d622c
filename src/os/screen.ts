// All that the command writes to stderr passes through here, so that a live display never garbles it.
import { isInBackground } from './posix/identity.js';
import { now } from '../util/clock.js';

const ERASE_BELOW = '\r\x1b[J';
const COLOURS = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 };
/** Milliseconds to hide the display after writing to a pipe, whose reader may print to this terminal. */
const READER_DELAY = 200;

const { env, stderr } = process;
const write = stderr.write.bind(stderr);

class Screen {
  isTerminal = stderr.isTTY === true && env.TERM !== 'dumb';
  #coloured = this.isTerminal && !env.NO_COLOR;
  #drawn = false;
  /** Whether the cursor is at the end of a partial line, which the display would overwrite. */
  #midLine = false;
  #heldUntil = 0;

  constructor() {
    // A terminal that has hung up, or a closed pipe, is no reason to stop the jobs.
    stderr.on('error', () => undefined);
  }

  get columns(): number {
    return stderr.columns || 80;
  }

  get rows(): number {
    return stderr.rows || 24;
  }

  /** For a command whose lines go to a file or a pipe: no colours, no wrapping and no display. */
  usePlainText(): void {
    this.isTerminal = this.#coloured = false;
  }

  paint(colour: keyof typeof COLOURS, text: string): string {
    return this.#coloured && text ? `\x1b[${COLOURS[colour]}m${text}\x1b[0m` : text;
  }

  /** Passes on output as it is. */
  write(output: string | Buffer): void {
    this.yieldTo(output);
    write(output);
  }

  /** Prints lines of our own, from the start of a line. */
  say(...lines: string[]): void {
    this.write(`${this.#midLine ? '\n' : ''}${lines.join('\n')}\n`);
  }

  /** Erases the display before output that is about to reach this terminal. */
  yieldTo(output: string | Buffer): void {
    if (output.length === 0) return;
    this.erase();
    this.#midLine = output.at(-1) !== (typeof output === 'string' ? '\n' : 10);
  }

  /** Hides the display briefly, since a program that reads our output may print to this terminal. */
  yieldToReader(): void {
    this.erase();
    this.#heldUntil = now() + READER_DELAY;
  }

  /** Shows these lines below all other output, in place of the last ones. */
  draw(lines: string[]): void {
    if (this.#midLine || now() < this.#heldUntil || isInBackground()) return;
    // Wrapping is off and the cursor goes back to the top, so erasing needs no count of lines, even after a resize.
    const up = lines.length > 1 ? `\x1b[${lines.length - 1}A` : '';
    write(`\x1b[?7l\r${lines.map((line) => `\x1b[2K${line}`).join('\n')}\x1b[J${up}\r\x1b[?7h`);
    this.#drawn = true;
  }

  erase(): void {
    if (this.#drawn) write(ERASE_BELOW);
    this.#drawn = false;
  }
}

export const screen = new Screen();
