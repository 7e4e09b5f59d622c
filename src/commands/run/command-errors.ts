// The errors with which a command's attempt fails. They have no stack, since the boss's frames would only mislead.
import { constants } from 'node:os';
import { AbortError } from '../../core/errors.js';

function withoutStack(error: Error): Error {
  error.stack = `${error.name}: ${error.message}`;
  return error;
}

/** These end no process. */
const HARMLESS = /^SIG(?:CHLD|CONT|STOP|TSTP|TTIN|TTOU|URG|WINCH|INFO)$/;

function meaningOf(exitCode: number | null, missingFunctions: string[]): string {
  const advice = missingFunctions.length > 0 ? '. An exported function needs --shell bash' : '';
  if (exitCode === 127) return `, which means that a program was not found${advice}`;
  const signal = Object.entries(constants.signals).find(([, number]) => 128 + number === exitCode)?.[0];
  // A shell gives the same status for `exit 139` as for SIGSEGV.
  return signal && !HARMLESS.test(signal) ? `, which usually means that ${signal} ended it` : '';
}

export function commandError(exitCode: number | null, missingFunctions: string[]): Error {
  const hint = meaningOf(exitCode, missingFunctions);
  const error = new Error(`The command exited with status ${exitCode}${hint}.`);
  return withoutStack(Object.assign(error, { code: 'ERR_COMMAND_FAILED', name: 'CommandError' }));
}

// These two are AbortErrors, which a resume runs again even under --skip-failed.

/** If the boss has had no signal, the shell's may have come from a script that the command has started. */
export function interruptedError(signal: string, bossIsSignalled: boolean): Error {
  const hint = bossIsSignalled ? '' : ' If a script of its own runs `kill 0`, start that script with `setsid -w`.';
  const problem = `The command was interrupted: its shell got SIG${signal}, so it may not have finished.`;
  return withoutStack(new AbortError(`${problem} Run it again.${hint}`));
}

export const noStorageError = (cause: Error): Error =>
  withoutStack(new AbortError(`The command must run again. ${cause.message}`));
