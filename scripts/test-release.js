// Runs the tests of the released commit against today's dist/, to show that programs written for it still work.
//   node scripts/test-release.js [VITEST_FILTER...]
// The tests, their fixtures, and the examples and docs that they run all come from that commit.
import { execFileSync, spawnSync } from 'node:child_process';
import {
  cpSync,
  mkdtempSync,
  openSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';

const RELEASE = 'd5ead69';

/**
 * What is left out, by file or by test name. So is any test that calls a name imported from src/, at the point where
 * it does; the other tests of its file run. test/package/ is not part of that commit's `npm test`, and packs its sources.
 */
const LEFT_OUT = [
  [/^test\/wire\/|^test\/log\/|backlog\.test|envelope\.test/, 'tests only modules in src/'],
  [/the reaper for .* kills only the groups|where the bytes are cut/, 'runs a module in src/'],
  [/the chaos run catches/, 'patches the text of a file in dist/'],
  [/every (link|flag) of /, "checks that commit's docs, not the product"],
  [/database-per-worker/, 'the example needs better-sqlite3, which is no longer installed'],
];

/**
 * Expectations that are out of date: the file, the old text and the new. Replacing them lets the rest of each test run.
 * Only a reworded message belongs here, or a refused call that now works. Anything else breaks a released program.
 */
const UPDATED = [
  ['cli/run', `open 'a.txt'"`, `open '…'"`],
  ['cli/run', 'Run them apart', 'Run them separately'],
  ['jobfile/tables', 'toContain(`--delimiter`)', `toContain(cause.source === 'two rows' ? '--header' : '--delimiter')`],
  ['jobfile/values', String.raw`jq '\.jobs'`, '--pick jobs'],
  ['jobfile/values', String.raw`jq '\.urls'`, '--pick urls'],
  ['pool/journal', 'again to go on.', 'again to resume.'],
  ['service/command', '--pid-file FILE or --control SOCKET', '--pid-file FILE, --control SOCKET'],
  ['remote/faults', 'could not be recalled', 'could not be cancelled'],
  ['remote/pool', ':${port}.`', ':${port}. Check the address, and that Redis is running there.`'],
  // These were refused, and now work: the option `concurrency`, and a bundle that can find bosswork in node_modules.
  ['pool/options', "concurrency: 3 })).toThrow('Did you mean `workers`?')", 'concurrency: 3 })).not.toThrow()'],
  ['process/starting', `.stderr).toContain('Mark bosswork external')`, '.code).toBe(0)'],
];

const PRIVATE = 'uses a name from src/';
const ROOT = fileURLToPath(new URL('..', import.meta.url));
const filters = process.argv.slice(2);

/** Replaces each import from src/ with names that end the test which uses them. */
function withoutPrivateImports(source) {
  return source.replace(/^import \{([^}]*)\} from '(?:\.\.\/)+src\/.*';$/gm, (_, names) => {
    const stop = `() => { throw new Error('${PRIVATE}'); }`;
    const stub = `new Proxy(function () {}, { apply: stop, construct: stop, ownKeys: stop })`;
    return `const {${names}} = ((stop) => new Proxy({}, { get: () => ${stub} }))(${stop});`;
  });
}

/** Fills the folder with the commit's files, except that the package itself is today's. Returns the files to leave out. */
function prepare(folder) {
  const archive = execFileSync('git', ['archive', RELEASE], { cwd: ROOT, maxBuffer: 1e9 });
  execFileSync('tar', ['-x', '-C', folder], { input: archive });
  rmSync(join(folder, 'src'), { recursive: true });
  for (const name of ['dist', 'package.json']) cpSync(join(ROOT, name), join(folder, name), { recursive: true });
  // `npm start` builds first, and there are no sources here.
  writeFileSync(join(folder, 'scripts/build.js'), '');
  symlinkSync(realpathSync(join(ROOT, 'node_modules')), join(folder, 'node_modules'));
  const files = readdirSync(join(folder, 'test'), { recursive: true }).map((name) => `test/${name}`);
  const tests = files.filter((file) => file.endsWith('.test.ts'));
  for (const file of tests)
    writeFileSync(join(folder, file), withoutPrivateImports(readFileSync(join(folder, file), 'utf8')));
  for (const [name, before, after] of UPDATED) {
    const file = join(folder, `test/${name}.test.ts`);
    const parts = readFileSync(file, 'utf8').split(before);
    if (parts.length !== 2) throw new Error(`${before} is not in ${file} exactly once. Correct its entry in UPDATED.`);
    writeFileSync(file, parts.join(after));
  }
  return tests.filter((file) => LEFT_OUT.some(([pattern]) => pattern.test(file)));
}

function runTests(folder, excluded) {
  const report = join(folder, 'report.json');
  const flags = [
    '--reporter=dot',
    '--reporter=json',
    `--outputFile.json=${report}`,
    ...excluded.map((file) => `--exclude=${file}`),
  ];
  flags.push(`--testNamePattern=^(?!.*(${LEFT_OUT.map(([{ source }]) => source).join('|')}))`);
  const log = `${folder}.log`;
  console.log(`Running the tests of ${RELEASE}. Vitest's own output goes to ${log}`);
  const descriptor = openSync(log, 'w');
  spawnSync(process.execPath, ['node_modules/vitest/vitest.mjs', 'run', ...flags, ...filters], {
    cwd: folder,
    stdio: ['ignore', descriptor, descriptor],
    env: { ...process.env, NO_COLOR: '1' },
  });
  const results = JSON.parse(readFileSync(report, 'utf8')).testResults.flatMap(
    ({ name, message, assertionResults }) => {
      const file = relative(folder, name);
      const tests = assertionResults.map(({ fullName, status, failureMessages }) => ({
        name: `${file} > ${fullName.trim()}`,
        status,
        error: failureMessages?.[0] ?? '',
      }));
      // A file that cannot load has a message and no tests.
      return message && !tests.some(({ status }) => status === 'failed')
        ? [...tests, { name: file, status: 'failed', error: message }]
        : tests;
    },
  );
  // The JSON report omits errors outside any test.
  const unhandled = /Vitest caught \d+ unhandled.*/.exec(readFileSync(log, 'utf8'));
  return unhandled ? [...results, { name: log, status: 'failed', error: unhandled[0] }] : results;
}

/** Returns the test's heading in the summary, and the line to print below its name. */
function judge({ name, status, error }) {
  const leftOut = LEFT_OUT.find(([pattern]) => pattern.test(name));
  if (leftOut || error.includes(PRIVATE)) return ['left out', leftOut?.[1] ?? PRIVATE];
  if (status === 'passed') return ['passed'];
  if (status !== 'failed') return ['skipped', 'the test skipped itself, as when a program is missing'];
  const line = /test\/\S+\.test(-d)?\.ts:\d+/.exec(error)?.[0];
  return ['FAILED', `${error.split('\n')[0].slice(0, 300)}${line ? ` (${line})` : ''}`];
}

const folder = realpathSync(mkdtempSync(join(tmpdir(), 'bw-release-')));
try {
  const excluded = prepare(folder);
  const results = [...excluded.map((name) => ({ name, error: '' })), ...runTests(folder, excluded)];
  const groups = { passed: [], 'left out': [], skipped: [], FAILED: [] };
  for (const result of results) {
    const [heading, detail] = judge(result);
    groups[heading].push(`  ${result.name}\n      ${detail}`);
  }
  for (const [heading, lines] of Object.entries(groups).slice(1)) {
    if (lines.length > 0) console.log(`\n${heading}:\n${lines.join('\n')}`);
  }
  console.log(
    `\n${Object.entries(groups)
      .map(([heading, { length }]) => `${length} ${heading}`)
      .join(', ')}`,
  );
  process.exitCode = groups.FAILED.length > 0 || groups.passed.length === 0 ? 1 : 0;
} finally {
  rmSync(folder, { recursive: true });
}
