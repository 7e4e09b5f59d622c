// Tells whether a command may read `$$`. In a subshell that is the persistent shell's pid, so such a command needs a new
// shell. A wrong yes costs only the start of that shell, so the check reads plain text, whatever its quoting.
import { readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { codeOf } from '../../core/errors.js';
import { variable } from '../template/features.js';
import type { Script } from '../template/template.js';
import { FUNCTION_VARIABLE, type Shell } from './shell.js';

/** `$$`, `${$}`, `${$:-x}` and `${#$}`, also across a line continuation. */
const NAMES_PID = /\$(?:\\\n)*(?:\{#?)?\$/;

/** What may stand before a command's name: an operator, a keyword, an assignment or a redirection. */
const BEFORE_NAME = String.raw`^|[\n;&|(){\`!]|\b(?:if|then|elif|else|while|until|do|time|command|builtin)|(?:\w=|[<>] ?)(?:[^\s"']|"[^"]*"|'[^']*')*[ \t]`;

/** Runs or expands text that is not in the command. */
const HIDES_CODE = new RegExp(
  [
    String.raw`(?<![\w./-])(?:eval|source)(?![\w./=-])`,
    // The `.` of `. lib.sh`, and not of `find . -name x`.
    String.raw`\.(?=["']?[ \t]+[^\s;&|)])(?<=(?:(?:${BEFORE_NAME})[ \t]*\\?|["'])\.)`,
    // Bash's `${!name}` and `${name@P}`, and zsh's `${(e)name}`.
    String.raw`\$\{(?:!\w+[^\w[]|\w+@P|\()`,
  ].join('|'),
);

export const SETS_PPID = { probe: 'PPID=1; [ $PPID = 1 ] && echo y' };

const mayReadPid = (code: string): boolean => NAMES_PID.test(code) || HIDES_CODE.test(code);

function anyWordOf(names: string[]): RegExp | undefined {
  const choices = names.map((name) => name.replace(/\W/g, '\\$&')).join('|');
  return names.length > 0 ? new RegExp(`(?<!\\w)(?:${choices})(?!\\w)`) : undefined;
}

/** Matches the names of the exported functions and the variables that lead to `$$`, directly or through each other. */
function namesThatReadPid(): RegExp | undefined {
  const definitions = Object.entries(process.env).map(([key, text = '']) => {
    const name = FUNCTION_VARIABLE.exec(key)?.[1];
    return { name: name ?? key, text, isFunction: name !== undefined };
  });
  let pattern: RegExp | undefined;
  for (let count = 0; ;) {
    const found = definitions.filter(
      ({ text, isFunction }) => (isFunction ? mayReadPid(text) : NAMES_PID.test(text)) || pattern?.test(text),
    );
    if (found.length === count) return pattern;
    count = found.length;
    pattern = anyWordOf(found.map(({ name }) => name));
  }
}

function startupFileOf(shell: Shell): string | undefined {
  const { BASH_ENV, ZDOTDIR } = process.env;
  if (shell.isZsh) return join(ZDOTDIR ?? homedir(), '.zshenv');
  return BASH_ENV && shell.has(variable('BASH_VERSION')) ? BASH_ENV : undefined;
}

/** Whether the file that the shell reads at its start may use `$$`, or set a trap, which a subshell would lose. */
function startupNeedsNewShell(shell: Shell): boolean {
  const file = startupFileOf(shell);
  if (file === undefined) return false;
  try {
    const code = readFileSync(file, 'latin1').replace(/^[ \t]*#.*/gm, '');
    return mayReadPid(code) || /\btrap\b/.test(code);
  } catch (error) {
    // Bash expands the name first.
    return codeOf(error) !== 'ENOENT' || /[$`~]/.test(file);
  }
}

export class OwnPidCheck {
  readonly #shell: Shell;
  readonly #names = namesThatReadPid();
  readonly #always: boolean;
  /** For the latest command, since a template's jobs mostly share one. */
  #latest = { source: '', hidesCode: false };

  constructor(shell: Shell) {
    this.#shell = shell;
    this.#always = startupNeedsNewShell(shell);
  }

  needsNewShell({ code, source }: Script): boolean {
    if (source === undefined) return false;
    // The code holds the values too, and one may be a trap's action or a function's name.
    if (NAMES_PID.test(code) || this.#names?.test(code)) return true;
    if (source !== this.#latest.source) this.#latest = { source, hidesCode: HIDES_CODE.test(source) };
    if (!this.#always && !this.#latest.hidesCode) return false;
    // A new bash or zsh has the wrong `$PPID`. A sure use of that counts for more than a possible one of `$$`.
    return !/\bPPID\b/.test(code) || this.#shell.has(SETS_PPID);
  }
}
