// `--commands`: the one case in which a job's data is shell code.
import { refuseMissingSyntax } from './bash-syntax.js';
import { pidReport } from '../run/leftovers.js';
import { SUBSTITUTION_END } from './pieces.js';
import type { CommandJob } from './placeholders.js';
import { scan } from './scan.js';
import type { Shell } from '../run/shell.js';
import { type CommandTemplate, quote, type Script } from './template.js';

/** What a journal records as the command. */
export const CODE_COMMAND = 'eval {}';

export class CodeTemplate implements CommandTemplate {
  /** For the latest script. */
  reportsPids = false;
  readonly warning = undefined;

  constructor(private readonly shell: Shell) {}

  /** Throws if the line uses bash syntax that the shell lacks. */
  script(job: CommandJob, prelude: string): Script {
    const { pieces } = this.#scan(job);
    const report = pieces.includes(SUBSTITUTION_END) ? pidReport(this.shell) : '';
    this.reportsPids = report !== '';
    const code = pieces.map((piece) => (typeof piece === 'string' ? piece : report)).join('');
    // The space keeps bash from taking a leading hyphen for an option of eval.
    return { code: `eval ${quote(` ${prelude}${code}`)}`, source: code };
  }

  show(job: CommandJob): string {
    return this.#scan(job).line;
  }

  input(): undefined {
    return undefined;
  }

  #scan({ data }: CommandJob): { line: string; pieces: unknown[] } {
    const line = [data].flat().join(' ');
    const scanned = scan(line, this.shell, () => false);
    refuseMissingSyntax(line, scanned, this.shell);
    return { line, pieces: scanned.pieces };
  }
}
