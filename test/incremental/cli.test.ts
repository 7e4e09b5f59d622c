// `bosswork run` with --reads, --writes, --identity, --revision, --explain and --redo.
import { existsSync, lstatSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { CLI, cli, fixture, linesOf, readLines, start, until } from '../support/helpers.ts';
import { ECHO, recordsOf } from '../support/run.ts';
import { project as filesProject } from './helpers.ts';
import { oneIn, slow } from '../support/suites.ts';

const JOURNAL = ['--journal', 'j'];
const FILES = ['--reads', '{}', '--writes', 'out/{.}.up'];
const UPPER = [...FILES, '-c', 'echo {} >>runs.log; tr a-z A-Z <{} >{out}'];
const LOG = ['-c', 'echo {} >>runs.log'];
const SOURCES = { 'a.txt': 'one', 'b.txt': 'two' };

function project(files, input = 'a.txt\nb.txt\n') {
  const own = filesProject(files);
  const begin = (args, options) => cli(['run', '-k', ...args], { cwd: own.path(), input, ...options });
  /** Each path at any depth, with its size and the time of its last change. */
  const tree = (name = '.') => {
    const stats = lstatSync(own.path(name));
    const below = stats.isDirectory() ? readdirSync(own.path(name)).flatMap((entry) => tree(`${name}/${entry}`)) : [];
    return [{ name, size: stats.size, changed: stats.ctimeMs }, ...below];
  };
  return { ...own, begin, tree, run: (args, options) => begin(args, options).ended };
}

describe('--writes', () => {
  test('only a job whose files have changed runs again', async () => {
    const { run, read, write, remove, ran } = project({ ...SOURCES, 'c.txt': '' }, 'a.txt\nb.txt\nc.txt\n');
    expect((await run([...UPPER, ...JOURNAL])).code).toBe(0);
    expect([read('out/a.up'), ran().length]).toEqual(['ONE', 3]);
    write('a.txt', 'new');
    remove('out/b.up');
    await run([...UPPER, ...JOURNAL]);
    expect([read('out/a.up'), read('out/b.up'), ran()]).toEqual(['NEW', 'TWO', ['a.txt', 'b.txt']]);
  });

  slow('a module gets job.writes, and may have a column named out', async () => {
    const { run, read } = project(SOURCES, '{"from":"a.txt","out":"x"}\n');
    const { stdout } = await run(['-w', fixture('files.js'), '--format', 'jsonl', '--writes', '{out}']);
    expect([read('x'), recordsOf(stdout)[0].writes]).toEqual(['one', ['x']]);
  });

  oneIn(2).each([
    [['-c', `echo {out/} >"{out}"; echo {out.1/.} >'{out.1}'`]],
    [['--', 'sh', '-c', 'echo "$1" >"$2"; echo "$3" >"$4"', 'sh', '{out/}', '{out}', '{out.1/.}', '{out.1}']],
  ])('{out} and {out.1} are literal text in %j', async (command) => {
    const name = `a "b' $(c)`;
    const { run, read } = project({}, `${name}\n`);
    const { code } = await run(['--writes', '{}.x', '--writes', 'sub/{}.y', ...command]);
    expect([code, read(`${name}.x`), read(`sub/${name}.y`)]).toEqual([0, `${name}.x\n`, `${name}\n`]);
  });

  slow('{out} stays text without --writes', async () => {
    expect((await project({}, 'a\n').run(['-c', 'echo {} {out}'])).stdout).toBe('a {out}\n');
  });

  // The file systems of macOS refuse such names.
  test.runIf(process.platform === 'linux')('names need not be UTF-8, in the input or in a flag', async () => {
    const { path } = project();
    const latin1 = (name) => Buffer.from(path(name), 'latin1');
    writeFileSync(latin1('caf\xe9'), 'one');
    const script = `e=$(printf '\\351'); "$@" run ::: caf$e --journal j --reads {} --writes $e/{} -c 'echo ran; cp {} {out}'`;
    const sh = (flags) => start('sh', ['-c', `${script} ${flags}`, 'sh', process.execPath, CLI], { cwd: path() }).ended;
    expect((await sh('')).stdout).toBe('ran\n');
    expect(readFileSync(latin1('\xe9/caf\xe9'), 'utf8')).toBe('one');
    expect((await sh('--explain')).stdout).toBe('');
    expect((await sh('--explain --redo caf$e')).stdout).toContain('named by --redo');
  });

  slow('--dry-run and the job log show the final path', async () => {
    const { run, read, path } = project(SOURCES, 'a.txt\n');
    const args = [...FILES, '-c', 'cp {} {out}'];
    expect((await run([...args, '--dry-run'])).stdout).toBe('cp a.txt out/a.up\n');
    expect(existsSync(path('out'))).toBe(false);
    await run([...args, '--joblog', 'log']);
    expect(read('log')).toMatch(/\tcp a\.txt out\/a\.up\n$/);
  });

  slow('records have `writes` in JSON, in a table, and in `results`', async () => {
    const { run, path } = project({ 'b.txt': '' });
    const [header, , row] = linesOf((await run([...UPPER, ...JOURNAL, '--output-format', 'csv'])).stdout);
    expect([header, row]).toEqual([expect.stringMatching(/,writes,other$/), expect.stringContaining('out/b.up')]);
    for (const { stdout } of [await run([...UPPER, ...JOURNAL, '--json']), await cli(['results', path('j')]).ended])
      expect(recordsOf(stdout).map(({ writes }) => writes)).toEqual([undefined, ['out/b.up']]);
  });

  slow('a command that exits 0 without its output fails, shows what it printed, and leaves no spool file', async () => {
    const { run, tree } = project(SOURCES, 'a.txt\n');
    const command = ': {out}; head -c 2000000 /dev/zero; echo lazy >&2';
    const { code, stdout, stderr } = await run([
      ...FILES,
      ...JOURNAL,
      '--retries',
      '1',
      '--retry-delay',
      '0',
      '-c',
      command,
    ]);
    expect([code, stdout.length]).toEqual([1, 2_000_000]);
    expect(stderr).toMatch(/^lazy\n.*has not written out\/a\.up.*\{out\}/s);
    expect(tree().filter(({ size }) => size > 1_000_000)).toEqual([]);
  });

  oneIn(5).each([
    ['jobs', 'a job file'],
    ['results', 'where the results go'],
    ['joblog', 'the job log'],
    ['log', 'the log file'],
    ['j', 'the journal'],
  ])('%s is not replaced, since it is %s', async (name, role) => {
    const { run, read } = project({ jobs: `${name}\n` });
    const own = ['jobs', '-o', 'results', '--joblog', 'joblog', '--log-file', 'log', ...JOURNAL];
    const { code, stderr } = await run([...own, '--writes', '{}', '-c', 'echo lost >{out}']);
    expect([code, stderr]).toEqual([1, expect.stringContaining(`is ${role}`)]);
    expect(read(name)).not.toBe('lost\n');
  });

  test('the files behind stdin and stdout are not replaced', async () => {
    const { path, read } = project({ in: 'in\nout\n' });
    const script = `"$@" run --writes {} -c 'echo lost >{out}' <in >out`;
    const { code } = await start('sh', ['-c', script, 'sh', process.execPath, CLI], { cwd: path() }).ended;
    expect([code, read('in'), read('out')]).toEqual([1, 'in\nout\n', '']);
  });

  slow('a killed run leaves the old file, and no temporary one', async () => {
    const { begin, read, path, leftovers } = project({ a: 'old' }, 'a\n');
    const run = begin([...JOURNAL, '--writes', '{}', '-c', 'echo half >{out}; echo >ready; sleep 60']);
    await until(() => existsSync(path('ready')));
    expect(leftovers()).toHaveLength(1);
    run.kill('SIGKILL');
    await until(() => leftovers().length === 0);
    expect(read('a')).toBe('old');
  });

  slow('a command without {out} is refused before the journal belongs to it', async () => {
    const { run } = project({}, 'a\n');
    const codeOf = async (command) => (await run([...JOURNAL, '--writes', '{}', '-c', command])).code;
    expect([await codeOf('touch {}'), await codeOf('touch {out}')]).toEqual([2, 0]);
  });

  slow('an empty path fails only its job', async () => {
    const { run, read } = project({ 'jobs.csv': 'id,to\n1,\n2,x\n' });
    const { code, stderr } = await run(['jobs.csv', '--writes', '{to}', '-c', 'echo {id} >{out}']);
    expect([code, read('x'), stderr]).toEqual([1, '2\n', expect.stringContaining('--writes is empty')]);
  });
});

test.each([
  [['--reads', '{}', '--chunk', '2', ...LOG], '--reads does not work with --chunk'],
  [['--writes', '{}', '-n', '2', ...LOG], '--writes does not work with -n'],
  [['--identity', '{}', '-X', ...LOG], '--identity does not work with -X'],
  [['--reads', 'x', '--block', '1k', ...LOG], '--reads does not work with --block'],
  [['--revision', '{}', '--block', '1k', ...LOG], '--block does not work with --revision'],
  [['--revision', '{}', '--chunk', '2', ...ECHO, ...JOURNAL], 'has a value for each record'],
  [['--writes', '{}', '--commands'], '--commands does not work with --writes'],
  [['--reads', '{}', '--queue', 'redis://127.0.0.1:1'], '--reads does not work with a queue'],
  [['--identity', '{}', ...LOG], '--identity needs --journal'],
  [['--revision', 'v2', ...LOG], '--revision needs --journal'],
  [['--redo', 'a', ...LOG], '--redo needs --journal'],
  [['--explain', ...LOG], '--explain needs --journal'],
  [['--explain', '--dry-run', ...LOG, ...JOURNAL], '--explain does not work with --dry-run'],
  [['--identity', 'id', ...LOG, ...JOURNAL], 'write {id}'],
  [['--writes', 'out/{#}', ...LOG], "{#} is no part of a job's data"],
  [['--revision', '{%}', ...LOG, ...JOURNAL], "{%} is no part of a job's data"],
  [['--writes', '{nmae}', '-c', ': {out}', 'jobs.csv'], '{nmae} in --writes is not a column'],
  [['--writes', '{}', '-c', 'echo {} {out/} >>runs.log'], 'must write to {out}'],
  [['--writes', '{}', '--', 'touch', '{}'], 'must write to {out}'],
  [['--writes', '{}', '-c', ': {out} {out.1}'], '{out.1} in the command names no output'],
  [['--writes', '{out}', '-c', ': {out}', 'out.csv'], 'has a column "out" too'],
])('%j is refused', async (args, message) => {
  const { run, ran } = project({ 'jobs.csv': 'id,name\n1,a\n', 'out.csv': 'id,out\n1,a\n' });
  const { code, stderr } = await run(args);
  expect([code, stderr, ran()]).toEqual([2, expect.stringContaining(message), []]);
});

describe('--identity and --revision', () => {
  test('a new column reruns nothing, and a new revision reruns its row', async () => {
    const { run, write, ran } = project({ 'jobs.csv': 'id,at\nx,1\ny,1\n' });
    const args = ['jobs.csv', ...JOURNAL, '--identity', '{id}', '--revision', '{at}', '-c', 'echo {id} >>runs.log'];
    await run(args);
    expect(ran()).toEqual(['x', 'y']);
    write('jobs.csv', 'id,at,more\nx,1,a\ny,2,b\n');
    await run(args);
    expect(ran()).toEqual(['y']);
    await run([...args, '--redo', 'x', '--journal-data', 'none']);
    expect(ran()).toEqual(['x']);
  });

  slow('a revision without a placeholder holds for the records of --chunk', async () => {
    const { run, ran } = project();
    const args = (revision) => [...JOURNAL, '--chunk', '2', '--revision', revision, '-c', 'cat >>runs.log'];
    await run(args('v1'), { input: 'a\nb\n' });
    await run(args('v1'), { input: 'c\na\nb\n' });
    expect(ran()).toEqual(['a', 'b', 'c']);
    await run(args('v2'), { input: 'c\na\nb\n' });
    expect(ran()).toEqual(['a', 'b', 'c']);
  });
});

describe('--explain', () => {
  test('prints the reason of each job that would run, and changes no file', async () => {
    const { run, write, remove, tree } = project({ ...SOURCES, 'c.txt': '', 'd.txt': '', 'e.txt': '' });
    const args = [...FILES, ...JOURNAL, '-c', '[ {} != c.txt ] && cp {} {out}'];
    await run(args, { input: 'a.txt\nb.txt\nc.txt\nd.txt\n' });
    write('a.txt', 'new');
    remove('out/b.up');
    const before = tree();
    const input = 'a.txt\nb.txt\nc.txt\nd.txt\ne.txt\nf\x1b.txt\n';
    const others = ['-o', 'results', '--joblog', 'joblog', '--log-file', 'log'];
    const { code, stdout, stderr } = await run([...args, ...others, '--explain'], { input });
    expect(linesOf(stdout)).toEqual([
      'a.txt\ta.txt changed',
      'b.txt\tout/b.up is missing',
      'c.txt\tfailed last time',
      'e.txt\tnew',
      'f\\u001b.txt\twould fail: The input f\\u001b.txt is missing, so the job did not run.',
    ]);
    expect([code, stderr, tree()]).toEqual([1, '4 of 6 jobs would run, and 1 would fail without running.\n', before]);
  });

  test('needs no journal yet, and loads no module', async () => {
    const worker = "import { writeFileSync } from 'node:fs'; writeFileSync('loaded', ''); export default () => 1;";
    const { run, tree } = project({ ...SOURCES, 'w.mjs': worker });
    const before = tree();
    const { code, stdout } = await run(['-w', 'w.mjs', ...FILES, ...JOURNAL, '--explain']);
    expect([code, stdout, tree()]).toEqual([0, 'a.txt\tnew\nb.txt\tnew\n', before]);
  });

  slow('groups records as a run would, and refuses another module', async () => {
    const { run } = project();
    const args = [...JOURNAL, '--chunk', '2'];
    await run([...ECHO, ...args], { input: 'a\nb\n' });
    const input = 'c\na\nd\nb\ne\nf\n';
    const { stdout, stderr } = await run([...ECHO, ...args, '--explain', '-q'], { input });
    const fresh = recordsOf((await run([...ECHO, ...args], { input })).stdout).filter(({ resumed }) => !resumed);
    expect(fresh.flatMap(({ data }) => data)).toEqual(['c', 'd', 'e', 'f']);
    expect([linesOf(stdout), stderr]).toEqual([fresh.map(({ data }) => `${data.join(' ')}\tnew`), '']);
    expect((await run(['-w', fixture('acts.js'), ...args, '--explain'])).code).toBe(2);
  });

  slow('works while a run holds the journal', async () => {
    const { begin, run, path, write } = project({}, 'a\n');
    const args = [...JOURNAL, '--timeout', '60', '-c', 'echo {} >ready; until [ -e go ]; do sleep 0.05; done'];
    const holder = begin(args);
    await until(() => readLines(path('ready')).length > 0);
    expect((await run([...args, '--explain'])).stdout).toBe('a\tnot started or not finished last time\n');
    write('go');
    expect((await holder.ended).code).toBe(0);
  });
});

describe('--redo', () => {
  test('takes an input or an id, and asks if a number is both', async () => {
    const { run, ran } = project({}, '2\nb\nc\n4\n');
    const redo = async (...values) => {
      const { code, stderr } = await run([...LOG, ...JOURNAL, '-q', ...values.flatMap((value) => ['--redo', value])]);
      return [code, ran(), stderr];
    };
    await redo();
    expect(await redo('b', '3', '4')).toEqual([0, ['4', 'b', 'c'], '']);
    expect(await redo('2')).toEqual([2, [], expect.stringContaining('Write id:2 or text:2')]);
    expect(await redo('id:2')).toEqual([0, ['b'], '']);
    expect(await redo('text:2')).toEqual([0, ['2'], '']);
    expect(await redo('b', 'z')).toEqual([2, [], expect.stringContaining('--redo z names no job')]);
  });

  test.each([
    ['a row as its values', [], 'x 1', ['x 1']],
    ['a row as JSON, if no data is kept', ['--journal-data', 'none'], '{"id":"y","n":"2"}', ['y 2']],
    ['a record of a group', ['-n', '2'], '{"id":"y","n":"2"}', ['x 1 y 2']],
  ])('takes %s', async (_, flags, value, expected) => {
    const { run, ran } = project({ 'jobs.csv': 'id,n\nx,1\ny,2\nz,3\n' });
    const args = ['jobs.csv', ...LOG, ...JOURNAL, ...flags];
    await run(args);
    ran();
    await run([...args, '--redo', value]);
    expect(ran()).toEqual(expected);
  });

  slow('warns of a job that the input lacks', async () => {
    const { run } = project();
    await run([...LOG, ...JOURNAL]);
    const { stderr } = await run([...LOG, ...JOURNAL, '--redo', 'b.txt'], { input: 'a.txt\n' });
    expect(stderr).toContain('--redo b.txt has no effect');
  });
});
