// `{out}` and `{out.1}`: the paths that a command writes its outputs to. They are placeholders only under `--writes`.
import { UsageError } from '../../core/errors.js';

const OUTPUT = /^out(?:\.(\d+))?$/;
/** `{out/}` and `{out/.}` give only a name, which does not lead to the temporary folder. */
const WITH_FOLDER = /^out(?:\.\d+)?(?:\.|\/\/)?$/;

/** Which of `count` outputs a name without its modifier stands for, if any. Throws UsageError if it cannot be used. */
export function outputIndexOf(stem: string, count: number, columns: string[] = []): number | undefined {
  const match = OUTPUT.exec(stem);
  if (!match) return undefined;
  const column = columns.find((name) => name === 'out' || name === stem);
  if (column !== undefined)
    throw new UsageError(
      `With --writes, {${stem}} is the path that the command writes to, but the input has a column "${column}" too. Rename the column.`,
    );
  const index = Number(match[1] ?? 0);
  if (index < count) return index;
  const last = count === 1 ? 'the only one is {out}' : `the last is {out.${count - 1}}`;
  throw new UsageError(`{${stem}} in the command names no output: ${last}. Give --writes once for each output.`);
}

/** Throws unless one of a command's placeholders leads to its temporary paths. */
export function checkNamesOutput(names: string[]): void {
  if (names.some((name) => WITH_FOLDER.test(name))) return;
  throw new UsageError(
    'With --writes, the command must write to {out}, a temporary path that is renamed once the command has succeeded. ' +
      "Put {out} in place of the output's path, as in -c 'convert {} {out}'.",
  );
}
