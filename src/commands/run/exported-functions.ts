// The functions that bash's `export -f` has put in the environment. Only bash can call them.
import { UsageError } from '../../core/errors.js';
import { builtin, variable } from '../template/features.js';
import type { Scan } from '../template/scan.js';
import { FUNCTION_VARIABLE, type Shell } from './shell.js';
import { simpleCommands } from '../template/simple-commands.js';
import { quote } from '../template/template.js';

const exportedFunctions = (): string[] =>
  Object.keys(process.env).flatMap((name) => FUNCTION_VARIABLE.exec(name)?.[1] ?? []);

export const isExportedFunction = (name: string): boolean => exportedFunctions().includes(name);

/** The names of the exported functions that this shell cannot call. */
export function missingFunctions(shell: Shell): string[] {
  const names = exportedFunctions();
  return names.length > 0 && shell.has(variable('BASH_VERSION')) ? [] : names;
}

/** Throws UsageError if the command calls a missing function. Returns a warning if a program of that name runs instead. */
export function checkFunctionCalls(
  source: string,
  { lists }: Scan,
  shell: Shell,
  missing: string[],
): string | undefined {
  const commands = lists.flatMap(simpleCommands);
  const names = commands.map(({ words }) => words.at(0)?.text ?? '');
  // The command may then bring its own function or program of that name.
  if (names.includes('.') || names.includes('eval') || /\bPATH=|\balias /.test(source)) return undefined;
  const defines = (name: string): boolean => commands.some(({ end }, i) => end === '(' && names[i] === name);
  const called = missing.filter((name) => names.includes(name) && !defines(name));
  const calls = (name: string): string =>
    `The command calls the exported function \`${name}\`, which ${shell.path} does not have`;
  const unknown = called.find((name) => !shell.has(builtin(quote(name))));
  if (unknown !== undefined) throw new UsageError(`${calls(unknown)}. Use --shell bash.`);
  return called.map((name) => `${calls(name)}, so its own \`${name}\` runs. For the function, use --shell bash.`).at(0);
}
