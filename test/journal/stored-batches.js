// A batch for every kind of job. Each release has run them with its own build, for test/fixtures/stored/COMMIT/:
//   node test/journal/stored-batches.js BUILT_CHECKOUT COMMIT
// In that run, the job with the record `c` fails. Every job adds a line to the file `ran`.
import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

const WORKER = `import { appendFileSync } from 'node:fs';
  import { registerClass } from 'bosswork';
  export class Point { constructor(name) { this.name = name; } }
  if (process.env.REGISTER) registerClass(Point);
  export default (data) => {
    const names = [data].flat().map((record) => record.name ?? record);
    appendFileSync('ran', names.join(' ') + '\\n');
    if (process.env.FAIL && names.includes('c')) throw new Error('no luck');
    return data;
  };`;

const pool = (jobs) => `import { Pool, readJobs } from 'bosswork';
  import { inspect } from 'node:util';
  import { Point } from './worker.js';
  const pool = new Pool({ worker: 'worker.js', workers: 1, journal: 'j' });
  for await (const { id, value, resumed } of pool.map(${jobs})) console.log(id, resumed, inspect(value, { breakLength: Infinity, depth: 9 }));`;

const check = 'echo $x >> ran; case "$FAIL$x" in 1*c*) exit 3; esac';
const run = (...flags) => [
  'node_modules/bosswork/dist/cli.js',
  'run',
  '-j',
  '1',
  '-k',
  '-q',
  '--journal',
  'j',
  ...flags,
];
const rich = (name) => `{ name: '${name}', at: new Date(0), big: 2n ** 70n, map: new Map([[1, Buffer.from('hi')]]) }`;
const LINES = 'a\nb\nc\nd\ne\n';

/** `again` is what a resume runs. `since` is the first release with the feature. */
export const BATCHES = {
  malformed: { files: { 'in.csv': 'name,n\na,1\nb,2,extra\nc,3\nd,4\n' }, args: run('in.csv', '-w', 'worker.js') },
  chunks: { files: { in: LINES }, args: run('in', '-w', 'worker.js', '--chunk', '2'), again: 'c d' },
  'chunks-on-stdin': {
    files: { in: LINES.trimEnd() },
    args: run('in', '-c', `x=$(cat); ${check}; echo $x`, '--chunk', '2'),
    again: 'c d',
  },
  'read-jobs': {
    files: {
      'in.csv': 'name,n\na,1\nx,2,extra\nb,2\nc,3\nd,4\ne,5\n',
      'boss.js': pool("readJobs('in.csv', { chunk: 2 })"),
    },
    again: 'c d',
  },
  'max-args': {
    files: { in: LINES },
    args: run('in', '-c', `x=$(echo {}); ${check}; echo $x`, '-n', '2'),
    again: 'c d',
    since: '20ff848',
  },
  positions: {
    files: { in: 'a\nb\nc\nd\n' },
    args: run('in', '-c', `x=$(echo {2} {1}); ${check}; echo $x`, '-n', '2'),
    again: 'd c',
    since: '20ff848',
  },
  blocks: {
    files: { in: LINES },
    args: run('in', '-c', `x=$(cat); ${check}; echo $x`, '--block', '4'),
    again: 'c d',
    since: '20ff848',
  },
  'large-output': { files: { in: 'a\nc\n' }, args: run('in', '-c', `x={}; ${check}; yes $x | head -c 270000`) },
  'rich-values': { files: { 'boss.js': pool(`[${rich('a')}, ${rich('c')}]`) } },
  'registered-classes': {
    files: { 'boss.js': pool("[new Point('a'), { name: 'b', n: [1] }, new Point('c')]") },
    env: { REGISTER: '1' },
  },
};

export const batchOf = (name) => {
  const { files, args = ['boss.js'], again = 'c', env } = BATCHES[name];
  return { files: { 'package.json': '{"type":"module"}', 'worker.js': WORKER, ...files }, args, again, env };
};

export const namesFor = (commit) => Object.keys(BATCHES).filter((name) => !BATCHES[name].since || commit !== 'd5ead69');

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const [checkout, commit] = process.argv.slice(2);
  const stored = fileURLToPath(new URL(`../fixtures/stored/${commit}`, import.meta.url));
  // A journal names the folder of its module.
  const cwd = '/srv/batch';
  mkdirSync(stored);
  for (const name of namesFor(commit)) {
    const { files, args, env } = batchOf(name);
    mkdirSync(cwd);
    mkdirSync(join(cwd, 'node_modules'));
    symlinkSync(resolve(checkout), join(cwd, 'node_modules/bosswork'));
    for (const [file, text] of Object.entries(files)) writeFileSync(join(cwd, file), text);
    spawnSync(process.execPath, args, {
      cwd,
      env: { ...process.env, ...env, FAIL: '1' },
      stdio: ['ignore', 'ignore', 2],
    });
    for (const suffix of ['', '.output'].filter((each) => existsSync(join(cwd, `j${each}`))))
      cpSync(join(cwd, `j${suffix}`), join(stored, `${name}.journal${suffix}`), { recursive: true });
    rmSync(cwd, { recursive: true });
  }
}
