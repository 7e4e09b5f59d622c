// `bosswork completion`: writes a completion script from the declared commands and flags.
import type { Command, Option } from 'commander';
import { quote } from '../commands/template/template.js';
import { RepeatableOption } from './values.js';

const optionsOf = (command: Command): Option[] => command.createHelp().visibleOptions(command);
const flagsOf = ({ short, long }: Option): string[] => [short, long].filter((flag) => flag !== undefined);
const takesFile = ({ flags }: Option): boolean => /<(file|path|dir|folder)>/.test(flags);
/** The fixed words that a command's first argument may be, such as the actions of `ctl`. */
const choicesOf = (command: Command): string[] => command.registeredArguments[0]?.argChoices ?? [];

function bashCases(command: Command): string[] {
  const name = command.name();
  const afterFlags = optionsOf(command)
    .filter(({ required }) => required)
    .map((option) => {
      const patterns = flagsOf(option).map((flag) => `${name}:${flag}:*`);
      return `${patterns.join('|')}) words=${quote(option.argChoices?.join(' ') ?? '')} ;;`;
    });
  return [
    ...afterFlags,
    `${name}:*:-*) words=${quote(optionsOf(command).flatMap(flagsOf).join(' '))} ;;`,
    `${name}:${name}:*) words=${quote(choicesOf(command).join(' '))} ;;`,
  ];
}

/** With `-o default`, bash completes file names when the function has no words. */
const bashScript = (program: Command): string => `_bosswork() {
  local words= current=\${COMP_WORDS[COMP_CWORD]} previous=\${COMP_WORDS[COMP_CWORD-1]}
  # Bash splits --flag=value into three words.
  if [[ $current == = ]]; then current=; elif [[ $previous == = ]]; then previous=\${COMP_WORDS[COMP_CWORD-2]}; fi
  if ((COMP_CWORD == 1)); then
    words=${quote([...program.commands.map((command) => command.name()), ...optionsOf(program).flatMap(flagsOf)].join(' '))}
  else
    case \${COMP_WORDS[1]}:$previous:$current in
      ${program.commands.flatMap(bashCases).join('\n      ')}
    esac
  fi
  COMPREPLY=($(compgen -W "$words" -- "$current"))
}
complete -o default -F _bosswork bosswork
`;

function zshSpecs(command: Command): string[] {
  const specs = optionsOf(command).flatMap((option) => {
    const description = option.description.replace(/[\\[\]:]/g, '\\$&');
    const action = option.argChoices ? `(${option.argChoices.join(' ')})` : takesFile(option) ? '_files' : ' ';
    const repeat = option instanceof RepeatableOption ? '*' : '';
    return flagsOf(option).map((flag) =>
      option.required
        ? `${repeat}${flag}${flag.startsWith('--') ? '=' : '+'}[${description}]:value:${action}`
        : `${flag}[${description}]`,
    );
  });
  const choices = choicesOf(command);
  return [...specs, ...(choices.length > 0 ? [`1:argument:(${choices.join(' ')})`] : []), '*:file:_files'].map(quote);
}

const zshScript = (program: Command): string => `#compdef bosswork
_bosswork() {
  if ((CURRENT == 2)); then
    local -a subcommands=(${program.commands.map((each) => quote(`${each.name()}:${each.description()}`)).join(' ')})
    _describe command subcommands
    return
  fi
  shift words
  ((CURRENT--))
  case $words[1] in
    ${program.commands.map((each) => `${each.name()}) _arguments -S ${zshSpecs(each).join(' \\\n      ')} ;;`).join('\n    ')}
  esac
}
# The script is either loaded from $fpath, as the function itself, or sourced.
if [[ $zsh_eval_context[-1] == loadautofunc ]]; then _bosswork "$@"; else compdef _bosswork bosswork; fi
`;

export const completionScript = (program: Command, shell: string): string =>
  (shell === 'zsh' ? zshScript : bashScript)(program);
