import { describe, expect, test } from 'vitest';
import { parallel, withParallel } from '../support/gnu-parallel.ts';
import { CLI, start } from '../support/helpers.ts';
import { hasProc } from '../support/processes.ts';
import { hasProgram } from '../support/programs.ts';
import { recordsOf, runCommand } from '../support/run.ts';
import { oneIn, slow, withPrograms } from '../support/suites.ts';

const exported = (functions) =>
  Object.fromEntries(Object.entries(functions).map(([name, body]) => [`BASH_FUNC_${name}%%`, `() { ${body}\n}`]));

const GREET = exported({ greet: `printf '<%s>\\n' "$@"` });
const NASTY = [`it's "$(echo no)" \`echo no\` *`, '; exit 3 #', '}; echo no; {'];
const GREETED = NASTY.map((value) => `<${value}>\n`).join('');
const BASH = ['--shell', 'bash'];

describe.each(['bash', 'dash', 'busybox'])('under %s', (shell) => {
  const withShell = shell === 'busybox' ? withPrograms(shell) : test.skipIf(!hasProgram(shell));
  const flags = ['--shell', shell, '-j1'];

  withShell('programs get every variable, whatever its name', async () => {
    const env = { 'a.b': NASTY[0], 'a-b': 'x\ny=z', "a '$(b)": '', '1x': 'é', é: '1', ...(hasProc && { 7: 'seven' }) };
    const { stdout, stderr } = await runCommand('env -0; : {}', ['a'], flags, { env });
    expect(stderr).toBe('');
    expect(stdout.split('\0')).toEqual(expect.arrayContaining(Object.entries(env).map((pair) => pair.join('='))));
  });

  withShell('a value that is not UTF-8 keeps its bytes, where /proc shows them', async () => {
    const args = [process.execPath, CLI, 'run', '-q', ...flags, '-c', 'printenv {}'];
    const options = { input: 'name\n', encoding: 'latin1' };
    const { stdout } = await start('sh', ['-c', `name=$(printf 'caf\\351') "$@"`, '-', ...args], options).ended;
    expect(stdout).toBe(hasProc ? 'caf\xe9\n' : 'caf\xef\xbf\xbd\n');
  });

  withShell('an inner bash has the exported functions, and values stay literal', async () => {
    const { code, stdout } = await runCommand(`bash -c 'greet "$1"' - {}`, NASTY, flags, { env: GREET });
    expect([code, stdout]).toEqual([0, GREETED]);
  });

  withShell.each([
    'x=1; echo $# {}; printenv x; exit {}',
    `trap 'echo last' EXIT; sh -c 'exit $0' {}`,
    'set -e; [ {} = 0 ]; echo on # comment',
    `exec sh -c 'exit $0' {}`,
    'cat <<END\n{}\nEND',
    'sleep 60 & echo {}',
  ])('exported functions do not change what %j does', async (command) => {
    const outcomes = [];
    for (const env of [{}, GREET]) {
      const { stdout } = await runCommand(command, [0, 0, 3], [...flags, '--json'], { env });
      outcomes.push(recordsOf(stdout).map(({ value }) => value));
    }
    expect(outcomes[1]).toEqual(outcomes[0]);
    expect(outcomes[0].map(({ exitCode }) => exitCode).slice(0, 2)).toEqual([0, 0]);
  });
});

withParallel('--shell bash calls an exported function, as GNU parallel does', async () => {
  const env = { ...GREET, PARALLEL_SHELL: 'bash' };
  const theirs = await parallel(['-k', 'greet'], { input: `${NASTY.join('\n')}\n`, env });
  expect([(await runCommand('greet', NASTY, BASH, { env })).stdout, theirs.stdout]).toEqual([GREETED, GREETED]);
});

test('exported functions named echo, mkfifo or kill are for the command alone', async () => {
  const env = exported({ echo: 'builtin echo "log: $*"', mkfifo: 'false', kill: 'exit' });
  const { code, stdout } = await runCommand('echo {} > >(sleep 0.1; cat)', ['a', 'b'], [...BASH, '-j1'], { env });
  expect([code, stdout]).toEqual([0, 'log: a\nlog: b\n']);
});

describe.skipIf(!hasProgram('dash'))('a direct call under dash', () => {
  const run = (command, env = GREET) => runCommand(command, ['a'], ['--shell', 'dash'], { env });

  oneIn(2).each(['greet', 'echo ran; x=$(greet {})', 'if true; then X=1 greet {} | cat; fi'])(
    'is refused in %j',
    async (command) => {
      const { code, stdout, stderr } = await run(command);
      expect([code, stdout, stderr]).toEqual([2, '', expect.stringMatching(/function `greet`.*--shell bash/)]);
    },
  );

  oneIn(3).each(['echo {} # greet', 'greet() { echo "$1"; }; greet {}', `eval 'greet() { echo "$1"; }'; greet {}`])(
    'is not seen in %j',
    async (command) => expect(await run(command)).toMatchObject({ code: 0, stdout: 'a\n', stderr: '' }),
  );

  slow('runs a program of that name, with a warning', async () => {
    const { code, stdout, stderr } = await run('basename {}', exported({ basename: 'echo function' }));
    expect([code, stdout, stderr]).toEqual([0, 'a\n', expect.stringContaining('--shell bash')]);
  });

  slow('through a variable fails with advice', async () => {
    const { code, stderr } = await run('f=greet; $f {}');
    expect([code, stderr]).toEqual([1, expect.stringContaining('--shell bash')]);
  });
});
