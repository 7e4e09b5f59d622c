import { chmodSync, existsSync, readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import * as features from '../../src/commands/template/features.ts';
import { Shell } from '../../src/commands/run/shell.ts';
import { Template } from '../../src/commands/template/template.ts';
import { hasProgram } from '../support/programs.ts';
import { queue, withRedis } from '../support/queues.ts';
import { project, runCommand } from '../support/run.ts';
import { slow, withPrograms } from '../support/suites.ts';

const withDash = test.skipIf(!hasProgram('dash'));
const withBusyBox = withPrograms('busybox');
const compile = (command, shell) => () =>
  new Template(`: {}; ${command}`, Shell.find(shell), { columns: undefined, tabular: false });

withDash('each probe passes in bash and fails in dash', () => {
  const { FEATURES, builtin, readOption, variable } = features;
  const all = [...Object.values(FEATURES), builtin('source'), variable('RANDOM'), ...[...'adnNstu'].map(readOption)];
  const [bash, dash] = [Shell.find('bash'), Shell.find('dash')];
  expect(all.filter((each) => !bash.has(each) || dash.has(each))).toEqual([]);
});

withDash.each([
  '(sleep 0.5; echo {}) &> out-{}',
  'echo a &>>log',
  'echo a >& log',
  'a |& b',
  'mkdir -p {}/{in,out}',
  'cp {}{,.bak}',
  'echo {"a b",c}',
  'echo {a,{b,c}}',
  'echo {a,{}}',
  'for i in {1..3}; do :; done',
  'echo {1..{}} ',
  'echo {a..e}',
  'grep x {a,b}.txt',
  '[[ -f a ]] || exit',
  'if ! [[ a < b ]]; then :; fi',
  'case a in a) [[ a ]];; esac',
  'echo "$(diff <(a) b)"',
  'echo `tee >(a)`',
  'cat <<< a',
  "cut -d $'\\t'",
  '((i++))',
  '(( {} > 3 )) && echo',
  '((x = 1 + 2))',
  '(( x > 1 && x < 10 / 2 ))',
  '(( {} % 2 )) || echo',
  'for ((i=0; i<3; i++)); do :; done',
  'echo $[1+2]',
  'echo $((++i))',
  'echo $((i++))',
  'echo $((2**3))',
  'echo $((10#$x))',
  'echo "${x/a/b}"',
  'echo ${x:1:2}',
  'echo ${x: -1}',
  'echo ${x^^}',
  'echo ${!x}',
  'echo ${x@Q}',
  'cat <<END\n${x//a/b}\nEND',
  'a=(1 2)',
  'a[0]=1',
  'echo ${a[0]}',
  'x+=a',
  'source env.sh',
  'A=1 \\\n source env.sh',
  'declare -i x',
  'function f { :; }',
  '[ {} == b ]',
  'if test "$a" == b; then :; fi',
  'echo -e "a\\tb"',
  'echo $RANDOM',
  'echo "$(<file)"',
  'set -euo pipefail',
  'read -r -d "" x',
  'trap a ERR',
  'exec 200>lock',
  '(flock 200) 200>lock',
  'ls !(a)',
  'case a in a) :;& b) :;; esac',
])('%j is refused for dash, and not for bash', (command) => {
  expect(compile(command, 'dash')).toThrow(/does not have\. Use --shell bash/);
  expect(compile(command, 'bash')).not.toThrow();
});

withDash.each([
  `echo '&> {a,b} [[ <( <<< |& ((i++)) \${x/a/b} $RANDOM' "&> {1..3} [[ <( $'\\t' ((i++))"`,
  'echo \\&\\> \\{a,b} {a\\,b} \\[[ \\$[1+2] \\${x/a/b}',
  ': # a &> b {a,b} [[',
  'cat <<END\n&> {a,b} <(a)\n[[ a ]]\nsource a\nEND',
  "cat <<'END'\n${x/a/b} $RANDOM\nEND",
  "awk '{ a[$1]++; if ((x == 1)) print $1,$2 } function f(x) {}'",
  "bash -c 'cat <(echo {a,b}) &> f'",
  'sleep 1 & >f; a &&>f b; a 2>&1 >&2 >&- >&$fd',
  'echo source function let [[ == ]]',
  'for x in source let; do :; done',
  'case $x in source) :;; let|declare) :;; {a,b}) :;; esac',
  'tr -d [[:space:]]; ls [[:upper:]]*',
  'x={a,b}; y=a+=b; make X+=1',
  '{ a,b; }; find . -exec echo \\{} \\; ; git show @{1} HEAD@{2}..HEAD',
  'jq {a,b} f; curl http://localhost/{a,b}; grep -E a{2,3}',
  '((cd a; ls) | wc); ((cd a && ls)); ((gzip -9 {})); ((echo a > f)); ((ls --all)); ((A=1 ls))',
  'echo ${x:-a/b} ${x:=1} ${x:+a,b} ${x:?} ${x#*/} ${x%/*} ${#x} ${#} ${!} ${@} ${x-@} $((1--1)) $((a ? 1 : 2))',
  'echo "a$" \'$\' $\'5\' "$[0]" "$[*]" "^$[a-z]"',
  '[ "$a" = == ]; [ == = "$a" ]; [ -v = "$a" ]; expr a == b',
  'echo 200>f; echo a -e; /bin/echo -e a',
  'if !(false); then :; fi',
  'source() { . "$1"; }; source a',
  'SECONDS=3; echo $SECONDS ${RANDOM:-$$}',
  '. ./env; echo $HOSTNAME',
  'if [ -n "$BASH_VERSION" ]; then shopt -s nullglob; fi',
  '(set -o pipefail) 2>/dev/null && set -o pipefail',
])('%j is not refused for dash', (command) => {
  expect(compile(command, 'dash')).not.toThrow();
});

withDash('a refusal comes before any job, and without input too', async () => {
  const { path, run } = project();
  for (const [command, input] of [
    ['echo {} &> out', ''],
    ['mkdir -p {}/{in,out}', 'a\n'],
  ]) {
    const { code, stderr } = await run(['--shell', 'dash', '-c', command], { input });
    expect([code, stderr, existsSync(path('a'))]).toEqual([2, expect.stringContaining('Use --shell bash'), false]);
  }
  await run(['--shell', 'bash', '-c', 'mkdir -p {}/{in,out}'], { input: 'a\n' });
  expect(readdirSync(path('a'))).toEqual(['in', 'out']);
});

test('a column whose name holds a comma is no brace expansion', async () => {
  const { run } = project({ 'jobs.csv': '"x,y",z\n1,2\n' });
  expect((await run(['jobs.csv', '-c', 'echo {x,y}'])).stdout).toBe('1\n');
});

withBusyBox('BusyBox is refused only what it lacks', async () => {
  const flags = ['--shell', 'busybox'];
  expect((await runCommand('x={}; [[ $x == a ]] && echo ${x/a/b}', ['a'], flags)).stdout).toBe('b\n');
  expect((await runCommand('echo {}{1,2}', ['a'], flags)).code).toBe(2);
});

test.each([
  ['no-such-shell', 'no such program on PATH'],
  ['./missing', 'not an executable file'],
  ['/', 'not an executable file'],
  ['cat', 'does not run POSIX shell code'],
  ['true', 'does not run POSIX shell code'],
  ['./broken', 'Cannot run the shell'],
])('--shell %s exits 2', async (shell, message) => {
  const { path, run } = project({ broken: '#!/no/such/interpreter\n' });
  chmodSync(path('broken'), 0o755);
  const { code, stderr } = await run(['--shell', shell, '-c', 'touch'], { input: 'ran\n' });
  expect([code, stderr, existsSync(path('ran'))]).toEqual([2, expect.stringContaining(message), false]);
});

slow('a journal resumes under another shell', async () => {
  const { run } = project();
  const args = ['-k', '--journal', 'j', '-c', 'echo {} ${BASH_VERSION:+bash}'];
  const first = await run(args, { input: 'a\n' });
  expect((await run([...args, '--shell', 'bash'], { input: 'a\nb\n' })).stdout).toBe(`${first.stdout}b bash\n`);
});

withRedis('a node takes --shell, and is refused at its start', async () => {
  const { command, nodeProcess } = await queue();
  expect((await command(['work', '--shell', 'dash', '-c', 'echo {}{1,2}']).ended).code).toBe(2);
  expect((await command(['run', '--shell', 'bash']).ended).stderr).toContain('belongs to the nodes');
  const node = await nodeProcess('--shell', 'bash', '-c', 'echo {}{1,2}; sleep 30 &');
  expect((await command(['run'], { input: 'a\n' }).ended).stdout).toBe('a1 a2\n');
  await node.printed('left running');
  node.kill('SIGTERM');
  await node.ended;
});
