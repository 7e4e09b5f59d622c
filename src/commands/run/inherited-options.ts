// The options and traps that a shell has from `$SHELLOPTS` or a start-up file such as `$BASH_ENV`. They are meant for
// the command: `errexit` would end a persistent shell at its first failed job, and `allexport` would export the values.

/** Those that change what bosswork's own code does. `a` is first, so that the variable below is not exported. */
const LETTERS = ['a', 'e', 'u', 'v', 'x', 'C', 'k', 'm', 't'];

/** The shell variable that holds the letters of the options that were on. */
export const OPTIONS_VARIABLE = '_bosswork_options';

/** One line of shell code that turns the options off. */
export const SUSPEND_OPTIONS = LETTERS.map((letter, i) => {
  const before = i === 0 ? '' : `\${${OPTIONS_VARIABLE}}`;
  return `case $- in *${letter}*) set +${letter}; ${OPTIONS_VARIABLE}=${before}${letter};; *) ${OPTIONS_VARIABLE}=${before};; esac`;
}).join('; ');

/** The first line for a shell that runs only bosswork's own code. A shell that lacks the later traps just complains. */
export const resetShell = (builtin: string): string =>
  `${SUSPEND_OPTIONS}; ${builtin} trap - EXIT; ${builtin} trap - ERR DEBUG; ${builtin} trap - RETURN`;

/** Code that turns these options on again, to stand directly before a command. */
export const restoreOptions = (letters: string): string => (letters ? `set -${letters}; ` : '');
