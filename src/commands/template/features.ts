// What bash has beyond POSIX sh, and how to ask a shell whether it has it too.

export interface Feature {
  /** What a message calls it. */
  name: string;
  /** Code that prints `y` and nothing else in a shell that has it. */
  probe: string;
  /** A workaround other than changing the shell. */
  advice?: string;
}

const feature = (name: string, probe: string, advice?: string): Feature => ({ name, probe, advice });

export const FEATURES = {
  redirectBoth: feature('`&>`', 'echo n &>/dev/null; wait; echo y', 'write `>FILE 2>&1`'),
  appendBoth: feature('`&>>`', 'echo n &>>/dev/null; wait; echo y', 'write `>>FILE 2>&1`'),
  duplicateToFile: feature('`>&FILE`', 'echo n >&/dev/null && echo y', 'write `>FILE 2>&1`'),
  pipeBoth: feature('`|&`', 'echo y |& { read -r x; echo "$x"; }', 'write `2>&1 |`'),
  hereString: feature('`<<<`', 'read -r x <<<y; echo "$x"'),
  highDescriptor: feature('a file descriptor above 9', 'echo y 12</dev/null'),
  namedDescriptor: feature('`{name}>`', 'echo y {x}</dev/null'),
  readFile: feature('`$(<FILE)`', 'echo y | { echo "$(</dev/stdin)"; }', 'write `$(cat FILE)`'),
  processSubstitution: feature('process substitution, `<(…)` or `>(…)`', ': <(:) && echo y'),
  substitutionPid: feature(
    '`$!` for a process substitution',
    'set -- <(:)"$(echo ":$!")"; [ "${1#*:}" = "${!:-n}" ] && echo y',
  ),
  braceExpansion: feature(
    'brace expansion, `{a,b}` or `{1..3}`',
    'set -- {n,y}; echo "$2"',
    'quote braces that are meant as text',
  ),
  extendedGlob: feature('a pattern such as `@(a|b)`', 'shopt -s extglob; eval "case a in @(a)) echo y;; esac"'),
  dollarQuote: feature("`$'…'`", "echo $'\\x79'"),
  conditional: feature('`[[ … ]]`', '[[ a ]] && echo y', 'write `[ … ]`'),
  doubleEquals: feature('`==` in `[ … ]`', '[ a == a ] && echo y', 'write `=`'),
  testVariable: feature('`[ -v NAME ]`', 'x=1; [ -v x ] && echo y'),
  arithmeticCommand: feature('`((…))`', 'x=1; ((x=2)); [ $x = 2 ] && echo y'),
  arithmeticBrackets: feature('`$[…]`', '[ "$[1+1]" = 2 ] && echo y', 'write `$((…))`'),
  increment: feature('`++` or `--` in arithmetic', 'x=1; : $((++x)); [ $x = 2 ] && echo y'),
  power: feature('`**` in arithmetic', '[ $((2**3)) = 8 ] && echo y'),
  base: feature('`BASE#NUMBER` in arithmetic', '[ $((10#08)) = 8 ] && echo y'),
  replace: feature('`${name/old/new}`', 'x=n; echo "${x/n/y}"'),
  substring: feature('`${name:offset}`', 'x=ny; echo "${x:1}"'),
  changeCase: feature('`${name^^}` or `${name,,}`', 'x=Y; echo "${x,,}"'),
  indirect: feature('`${!name}`', 'x=z; z=y; echo "${!x}"'),
  transform: feature('`${name@…}`', 'x=y; echo "${x@E}"'),
  array: feature('an array', 'x=(y y); echo "${x[1]}"'),
  append: feature('`name+=value`', 'x=; x+=y; echo "$x"'),
  functionKeyword: feature('`function`', 'function f { echo y; }; f', 'write `name() { …; }`'),
  fallThrough: feature('`;&` or `;;&`', 'case a in a) ;& b) echo y;; esac'),
  echoEscapes: feature('`echo -e`', 'echo -e y', 'use printf'),
  printfVariable: feature('`printf -v`', 'printf -v x y; echo "$x"'),
  pipefail: feature('`set -o pipefail`', 'set -o pipefail && echo y'),
  errorTrap: feature('`trap … ERR`', 'trap : ERR && echo y'),
  exportFunction: feature('`export -f`', 'f() { :; }; export -f f && echo y'),
  waitAny: feature('`wait -n`', 'sleep 0 & wait -n; [ $? != 2 ] && echo y'),
} satisfies Record<string, Feature>;

/** What bash 3.2 lacks beyond the above. It is both /bin/sh and /bin/bash on macOS. */
export const NEWER_FEATURES = {
  paddedRange: feature(
    'a range with leading zeros, `{01..10}`',
    'set -- {01..02}; [ $1 = 01 ] && echo y',
    'use `seq -w`',
  ),
  steppedRange: feature('a range with a step, `{1..9..2}`', 'set -- {1..3..2}; [ $2 = 3 ] && echo y', 'use seq'),
  negativeSubscript: feature('a negative subscript', 'x=(n y); echo "${x[-1]}"'),
  negativeLength: feature('`${name:offset:-length}`', 'x=yn; echo "${x:0:-1}"'),
  unicodeEscape: feature("`\\u` in `$'…'`", "echo $'\\u0079'", 'write the character itself'),
  printfTime: feature('`%(…)T` in printf', "printf '%(y)T\\n' 0", 'use date'),
  conditionalVariable: feature('`[[ -v NAME ]]`', 'x=1; [[ -v x ]] && echo y'),
  caseInSubstitution: feature(
    'a `case` pattern with no opening parenthesis in `$(…)`',
    'echo "$(case a in a) echo y;; esac)"',
    'write `(pattern)`',
  ),
  echoWithoutNewline: feature('`echo -n`', 'echo -n y; echo', 'use printf'),
} satisfies Record<string, Feature>;

/** In bash, an empty `${x+"$x"}` keeps a pattern from matching: that of `case`, and in 3.2 any other. */
export const EMPTY_IN_PATTERN = { probe: 'x=; case a in a${x+"$x"}) echo y;; esac' };

export const declareOption = (letter: string): Feature =>
  feature(`\`declare -${letter}\``, `typeset -${letter} x && echo y`);

export const shellOption = (name: string): Feature => feature(`\`shopt -s ${name}\``, `shopt -s ${name} && echo y`);

export const builtin = (name: string): Feature =>
  feature(`\`${name}\``, `command -v ${name} >/dev/null && echo y`, name === 'source' ? 'write `.`' : undefined);

export const variable = (name: string): Feature => feature(`\`$${name}\``, `:; [ -n "$${name}" ] && echo y`);

export const readOption = (letter: string): Feature =>
  feature(
    `\`read -${letter}\``,
    `echo y | { read -${letter} ${{ a: '', s: '', u: '0' }[letter] ?? '5'} x; [ -n "$x" ] && echo y; }`,
  );
