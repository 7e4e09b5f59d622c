// Gets the whole environment to commands. dash and BusyBox drop each variable whose name is not an identifier, such as
// `a.b` or the `BASH_FUNC_f%%` of an exported function. Node hides numeric names, and alters values that are not UTF-8.
import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { escapeBytes } from '../../util/bytes.js';
import { PROBE_VARIABLE, type Shell } from './shell.js';
import { quote } from '../template/template.js';

const IDENTIFIER = /^[A-Za-z_]\w*$/;

const KEEPS_NAMES = `printenv ${PROBE_VARIABLE}`;

/**
 * Unlike `export`, the `local` of dash and BusyBox takes any name, and `set -a` exports it. The function must not
 * return, since these shells do check a name when they unset it.
 */
const defineExporter = (assignments: string[]): string =>
  `_bosswork_export() { set -a; local ${assignments.map(quote).join(' ')}; set +a; _bosswork_run; exit; }`;
const withExporter = (code: string): string => `_bosswork_run() { ${code}\n}; _bosswork_export`;
const EXPORTS_NAMES = `${defineExporter(['a.b=y'])}; (${withExporter('printenv a.b; (exit 3)')}); [ $? = 3 ] || echo n`;

/** The names and values that this process was started with. There are none without Linux's /proc. */
function rawVariables(): [name: string, value: Buffer][] {
  try {
    const entries = readFileSync('/proc/self/environ', 'latin1').matchAll(/([^\0=]*)=([^\0]*)/g);
    return [...entries].map(([, name, value]) => [name, Buffer.from(value, 'latin1')]);
  } catch {
    return [];
  }
}

/** Text that `withRawBytes` turns into these bytes. */
const escaped = (value: Buffer): string =>
  value.toString('latin1').replace(/[\x80-\xff]/g, (char) => escapeBytes(Buffer.from(char, 'latin1')));

export class Environment {
  /** What each persistent shell is started with. */
  readonly variables = { ...process.env };
  /** Code that each persistent shell runs once. */
  readonly setup: string[] = [];
  /** About variables that commands will not get. */
  readonly warning: string | undefined;
  readonly #usesExporter: boolean = false;

  constructor(shell: Shell) {
    const exact = new Map<string, string>();
    for (const [name, value] of rawVariables()) {
      if (/^\d+$/.test(name)) this.variables[name] ??= value.toString();
      if (isUtf8(value) || this.variables[name] !== value.toString()) continue;
      exact.set(name, escaped(value));
      if (IDENTIFIER.test(name)) this.setup.push(`command export ${quote(`${name}=${escaped(value)}`)}`);
    }
    const names = Object.keys(this.variables).filter((name) => name !== '' && !IDENTIFIER.test(name));
    if (names.length === 0 || shell.has({ probe: KEEPS_NAMES })) return;
    this.#usesExporter = shell.has({ probe: EXPORTS_NAMES });
    if (this.#usesExporter)
      this.setup.push(defineExporter(names.map((name) => `${name}=${exact.get(name) ?? this.variables[name]}`)));
    else
      this.warning = `${shell.path} may drop variables with names such as ${names[0]}. Use --shell bash to keep them.`;
  }

  /** A job's code, for a subshell of its own. */
  wrap(code: string): string {
    return this.#usesExporter ? withExporter(code) : code;
  }
}
