// What to use in place of the flags of GNU parallel and xargs that `bosswork run` does not have.
import { existsSync } from 'node:fs';
import { UsageError } from '../../core/errors.js';
import { LOAD_ADVICE } from '../limit-flags.js';
import type { RunFlags } from './flags.js';

const QUEUE = 'To use other machines, run `bosswork work` on them and give --queue.';
export const OTHER_SEPARATOR =
  "For values that end in NUL, use -0. For another separator, pipe the input through tr ',' '\\n'.";
const NONE = 'bosswork has no equivalent; see docs/gnu-parallel.md.';

/** Long flags are written without their hyphens, since GNU parallel accepts both `--keep-order` and `--keeporder`. */
const ADVICE: [flags: string, advice: string][] = [
  ['P maxprocs jobs', 'Did you mean -j, --workers?'],
  ['keeporder', 'Did you mean -k, --ordered?'],
  ['dryrun dr', 'Did you mean --dry-run?'],
  ['linebuffer linebuffered u ungroup', 'Did you mean --line-buffer?'],
  ['haltonerror', 'Did you mean --halt?'],
  ['blocksize', 'Did you mean --block?'],
  ['colsep', 'Did you mean --colsep?'],
  ['jl', 'Did you mean --joblog?'],
  ['resume', 'Use --journal FILE --skip-failed in its place.'],
  [
    'resumefailed retryfailed',
    'Use --journal FILE in its place: the same command then runs only failed and unstarted jobs.',
  ],
  ['pipe spreadstdin pipepart', 'Use --block 1M to give each command a block on stdin, or --chunk N for N lines.'],
  ['cat fifo', 'Use --block 1M, and name /dev/stdin as the file.'],
  ['recstart recend regexp regex removerecsep rrs', '--block splits at line ends only, or at NUL with -0.'],
  ['N maxreplaceargs maxargs L l maxlines', 'Use -n N for N arguments, or --chunk N for N lines on stdin.'],
  ['m xargs s maxchars x exit', 'Use -X for as many arguments as fit, or -n N.'],
  ['a argfile', 'Name the file as an argument, or after ::::.'],
  ['link xapply linkinputsource', 'Use :::+ or ::::+ to link two sources.'],
  ['argsep argfilesep', 'The separators are always ::: and ::::.'],
  ['I i replace parens', "The placeholder is always {}, as in -c 'gzip {}'."],
  ['extensionreplace er basenamereplace bnr dirnamereplace dnr', 'The placeholders are always {.}, {/} and {//}.'],
  ['basenameextensionreplace bner seqreplace slotreplace', 'The placeholders are always {/.}, {#} and {%}.'],
  ['processslotvar', "Use the placeholder {%}, as in -c 'SLOT={%} command {}'."],
  ['plus rpl', "Use the shell's expansions, as in -c 'f={}; echo \"${f##*.}\"'."],
  ['d', OTHER_SEPARATOR],
  ['csv', 'Use --format csv, or a file named .csv.'],
  ['skipfirstline', 'Use --skip 1.'],
  ['trim', 'Lines are trimmed unless you give --no-trim.'],
  ['E e eof', "Cut the input first, as with sed '/^END$/,$d'."],
  ['filter', 'Filter the input first, as with grep or awk.'],
  ['shuf', 'Pipe the input through shuf.'],
  ['r norunifempty', 'Leave it out: empty input runs nothing.'],
  ['g group willcite nn nonotice gnu plain silent nokeeporder nok', 'Leave it out: that is the default.'],
  ['bar eta progress totaljobs total latestline ll', 'Leave it out: a terminal shows the progress by default.'],
  ['env recordenv', 'Leave it out: commands get the whole environment, and with --shell bash its functions.'],
  ['tagstring ctag ctagstring', 'Use --tag, which puts the input before each line.'],
  ['results result res', 'Use -o results.csv, or --json.'],
  ['files outputasfiles', "Redirect in the command, as in -c 'command {} > {#}.out'."],
  ['t', 'Use --dry-run to print the commands.'],
  ['p interactive tty opentty tmux tmuxpane', 'Commands have no terminal. Use --dry-run to check them first.'],
  ['delay', 'Use --rate, as in --rate 1/100ms.'],
  ['load noswap memsuspend', LOAD_ADVICE],
  ['nice', 'Run `nice bosswork run …`.'],
  ['workdir wd', "Change the folder in the command, as in -c 'cd out && command {}'."],
  ['tmpdir tempdir compress', 'Set $TMPDIR to choose where output is buffered.'],
  ['termseq', 'Use --kill-timeout for the time from TERM to KILL.'],
  ['shellcompletion', 'Run `bosswork completion bash` or `bosswork completion zsh`.'],
  ['S sshlogin sshloginfile slf ssh sshdelay M controlmaster onall nonall filterhosts hostgroups hgrp', QUEUE],
  ['transfer transferfile tf return trc cleanup basefile bf rsyncopts sql sqlmaster sqlworker sqlandworker', QUEUE],
  ['roundrobin round tee shard bin groupby blocktimeout bt template tmpl color colour colorfailed J profile', NONE],
  ['semaphore semaphorename semaphoretimeout id st fg bg wait shebang embed shellquote showlimits citation', NONE],
];

/** Flags of GNU parallel whose value is a name, and so may be a program's too. */
const TAKES_NAME =
  /^(?:-[aEIJS]|--(?:env|c?tag-?string|res(?:ults?)?|arg-?file|work-?dir|wd|te?mpdir|ssh|sshlogin|filter|profile|id))$/;

export const takesName = (flag: string): boolean => TAKES_NAME.test(flag);

/** Values that GNU parallel or xargs take for a flag of the same name, as commander quotes them. */
const VALUE_ADVICE: [RegExp, string][] = [
  [/--max-args <n>' argument '0'/, "To run a command without its value, write -c ': {}; command'."],
  [/--workers <n>' argument '\+0'/, 'For +0, leave out -j: the default is all CPUs.'],
  [/--delimiter <char>' argument '\\/, OTHER_SEPARATOR],
];

export const adviceForValue = (problem: string): string | undefined =>
  VALUE_ADVICE.find(([pattern]) => pattern.test(problem))?.[1];

/** Throws if a flag that both programs have was given as GNU parallel takes it. */
export function refuseOtherForms(files: string[], { header, quote }: RunFlags): void {
  // It has taken the next argument for its value.
  if (quote !== undefined && quote !== 'none' && /^(?:-.|\w\w)/.test(quote))
    throw new UsageError(
      '--quote is the quote character of a table here. Words after -- need no flag to stay as they are.',
    );
  if (header && files.includes(':') && !existsSync(':'))
    throw new UsageError(
      '--header takes no value here, and is for a table: name a .csv or .tsv file, and use {name} for its columns.',
    );
}

/** `{= perl =}` and `{2= perl =}`, but not sed's `{=;p;=}`. */
const PERL_EXPRESSION = /(?<![$\\])\{(?:-?\d+ ?)?=(?!;)(?:[^{}]|\{[^{}]*\})*=\}/;
const PLUS_PLACEHOLDER = /(?<![$\\])\{\d*(?:\+\/|\+\.{1,3}|\/?\.{2,3}|##|0[#%]|choose_k|uniq)\}/;

const VARIABLES = { PARALLEL_SEQ: '{#}', PARALLEL_JOBSLOT: '{%}' };

/** Throws for a variable that only GNU parallel sets. It would be empty. */
function refuseOtherVariables(command: string): void {
  for (const [name, ours] of Object.entries(VARIABLES)) {
    const isRead = new RegExp(`\\$(?:${name}\\b|\\{${name}\\})`).test(command);
    if (isRead && process.env[name] === undefined && !command.includes(`${name}=`))
      throw new UsageError(`bosswork does not set $${name}. Use the placeholder ${ours}.`);
  }
}

/** Throws for a placeholder that only GNU parallel has. It would stay in the command as text. */
export function refuseOtherPlaceholders({ command = '' }: RunFlags): void {
  refuseOtherVariables(command);
  const [found] = PERL_EXPRESSION.exec(command) ?? PLUS_PLACEHOLDER.exec(command) ?? [];
  if (found === undefined) return;
  throw new UsageError(
    `${found} is a placeholder of GNU parallel that bosswork does not have. Use {.}, {/} and {//}, or the shell's ` +
      `expansions, as in -c 'f={}; echo "\${f%%.*}"'. For plain braces, write \\${found}.`,
  );
}

/** `flag` has no value attached. */
export function adviceForFlag(flag: string): string | undefined {
  const name = flag.startsWith('--') ? flag.replaceAll('-', '') : flag[1];
  // `--t` is not `-t`.
  if (flag.startsWith('--') && name.length < 2) return undefined;
  return ADVICE.find(([flags]) => flags.split(' ').includes(name))?.[1];
}
