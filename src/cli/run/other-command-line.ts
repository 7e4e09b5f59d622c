// Names all that must change in a command line that was written for GNU parallel, so that one correction is enough.
import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { isExportedFunction } from '../../commands/run/exported-functions.js';
import { findProgram } from '../../commands/run/find-program.js';
import { quote } from '../../commands/template/template.js';
import { adviceForLimit } from '../limit-flags.js';
import { type RunArguments, splitArguments, VALUES_WITH_HYPHENS } from './arguments.js';
import { hasPlaceholder } from './invocation.js';
import { adviceForFlag, takesName } from './other-flags.js';

const RUNNERS = ['worker', 'command', 'commands', 'queue'];
const OPERATOR = /^(?:[|&;<]+|\d?>>?)$/;
const SHELL_SYNTAX = /[|&;<>$`*'"\\]/;

const programOf = (word: string): string => word.split(/\s/)[0];
const asTyped = (word: string): string => (/^[\w@%+=:./{}-]+$/.test(word) ? word : quote(word));

/** With `shellReads`, the other program would have joined the words and given them to a shell. */
function adviceForCommand(words: string[], hasShell: boolean, shellReads: boolean): string {
  const shell = !hasShell && isExportedFunction(programOf(words[0])) ? '--shell bash ' : '';
  const isCode = /\s/.test(words[0]) || words.some((word) => (shellReads ? SHELL_SYNTAX : OPERATOR).test(word));
  if (isCode) return `Put a command with shell syntax after -c, as in: ${shell}-c ${quote(words.join(' '))}`;
  return `Put a command after --, as in: ${shell}-- ${words.map(asTyped).join(' ')}`;
}

/** A line for each flag of GNU parallel or xargs, and one for a command that stands among the flags. */
export function adviceForCommandLine({ rest, sources, flagsAfterValues }: RunArguments, command: Command): string[] {
  const lines: string[] = [];
  const given = new Set<string>();
  const hasInput = sources.length > 0;
  for (let i = 0; i < rest.length; i++) {
    const word = rest[i];
    if (!/^-./.test(word)) {
      const program = programOf(word);
      const runs = isExportedFunction(program) || findProgram(program) !== undefined;
      const isCommand = runs && (hasInput || (!existsSync(word) && rest.slice(i).some(hasPlaceholder)));
      if (!isCommand || RUNNERS.some((name) => given.has(name))) continue;
      // Only GNU parallel has sources, and its -q keeps the words from the shell.
      return [...lines, adviceForCommand(rest.slice(i), given.has('shell'), hasInput && !given.has('quiet'))];
    }
    const isLong = word.startsWith('--');
    const flags = isLong ? [word.split('=')[0]] : [...word.slice(1)].map((letter) => `-${letter}`);
    for (const [position, flag] of flags.entries()) {
      const option = command.options.find(({ short, long }) => flag === short || flag === long);
      const advice = option ? undefined : adviceForFlag(flag);
      const ofValues = !isLong && flagsAfterValues.includes(word) ? ` ${VALUES_WITH_HYPHENS}` : '';
      if (advice) lines.push(`unknown option '${flag}'. ${advice}${ofValues}`);
      const limit = flag !== '--limit' ? undefined : word === flag ? rest.at(i + 1) : word.slice(flag.length + 1);
      const limitAdvice = limit && adviceForLimit(limit);
      if (limitAdvice) lines.push(limitAdvice);
      if (option) given.add(option.name());
      if (option && !option.required) continue;
      const endsWord = isLong ? word === flag : position === flags.length - 1;
      if (endsWord && (option ?? takesName(flag))) i++;
      break;
    }
  }
  return lines;
}

/** For arguments that start with no subcommand. Empty unless they look like those of GNU parallel or xargs. */
export function adviceWithoutRun(args: string[], command: Command): string[] {
  const given = splitArguments(args, command);
  const hasJobs = given.sources.length > 0 || args.some(hasPlaceholder);
  const lines = hasJobs || args[0].startsWith('-') ? adviceForCommandLine(given, command) : [];
  return hasJobs || lines.length > 0 ? ['To run jobs, start with `bosswork run`.', ...lines] : [];
}
