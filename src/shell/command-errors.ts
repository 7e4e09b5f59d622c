// The errors with which a command's attempt fails. They have no stack, since the boss's frames would only mislead.
import { AbortError } from '../core/errors.js';

function withoutStack(error: Error): Error {
  error.stack = `${error.name}: ${error.message}`;
  return error;
}

export function commandError(exitCode: number | null, missingFunctions: string[]): Error {
  const advice = missingFunctions.length > 0 ? '. An exported function needs --shell bash' : '';
  const hint = exitCode === 127 ? `, which means that a program was not found${advice}` : '';
  const error = new Error(`The command exited with status ${exitCode}${hint}.`);
  return withoutStack(Object.assign(error, { code: 'ERR_COMMAND_FAILED', name: 'CommandError' }));
}

// These two are AbortErrors, which a resume runs again even under --skip-failed.

export const interruptedError = (signal: string): Error =>
  withoutStack(
    new AbortError(
      `The command was interrupted: its shell got SIG${signal}, so it may not have finished. Run it again.`,
    ),
  );

export const noStorageError = (cause: Error): Error =>
  withoutStack(new AbortError(`The command must run again. ${cause.message}`));
