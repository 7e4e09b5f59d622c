// Runs in the worker, under a live display: its stdout and stderr are then pipes to the boss, and get the methods and
// properties of the terminal that they stand for. `isTTY` stays unset, so that libraries print lines and do not animate.
import type { WriteStream } from 'node:tty';
import type { RelayedTerminal } from '../wire/messages.js';

type Callback = () => void;

/** The boss passes on whole lines, so the cursor may move within one. The other lines belong to other workers. */
function cursorMethods(stream: WriteStream): Pick<WriteStream, 'cursorTo' | 'moveCursor'> {
  const terminal = process.getBuiltinModule('node:tty').WriteStream.prototype;
  return {
    cursorTo: (x: number, y?: number | Callback, callback?: Callback) =>
      terminal.cursorTo.call(stream, x, (typeof y === 'function' ? y : callback) as Callback),
    moveCursor: (dx, _dy, callback) => terminal.moveCursor.call(stream, dx, 0, callback),
  };
}

export function addTerminalMethods({ streams, columns, rows }: RelayedTerminal): void {
  // All that this version of Node has, such as clearLine, getColorDepth and getWindowSize.
  const methods = Object.entries(process.getBuiltinModule('node:tty').WriteStream.prototype).filter(
    ([name, value]) => typeof value === 'function' && !name.startsWith('_'),
  );
  for (const name of streams) {
    Object.assign(process[name], Object.fromEntries(methods), cursorMethods(process[name]), { columns, rows });
  }
}
