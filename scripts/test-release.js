// Runs the tests of each released commit against today's dist/, to show that programs written for it still work.
//   node scripts/test-release.js [RELEASE...] [FILE_FILTER...] [-t TEST_NAME_PATTERN]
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
import { parseArgs } from 'node:util';
import { RELEASES } from './releases.js';

const PRIVATE = 'uses a name from src/';
const ROOT = fileURLToPath(new URL('..', import.meta.url));
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { testNamePattern: { type: 'string', short: 't', default: '' } },
});
const isRelease = (argument) => Object.hasOwn(RELEASES, argument);
const releases = positionals.some(isRelease) ? positionals.filter(isRelease) : Object.keys(RELEASES);
const filters = positionals.filter((argument) => !isRelease(argument));

/** Replaces each import from src/ with names that end the test which uses them. */
function withoutPrivateImports(source) {
  return source.replace(/^import (?:\* as )?(\{[^}]*\}|\w+) from '(?:\.\.\/)+src\/.*';$/gm, (_, names) => {
    const stop = `() => { throw new Error('${PRIVATE}'); }`;
    const stub = `new Proxy(function () {}, { apply: stop, construct: stop, get: stop, ownKeys: stop })`;
    return `const ${names} = ((stop) => new Proxy({}, { get: () => ${stub} }))(${stop});`;
  });
}

/** Fills the folder with the commit's files, except that the package itself is today's. Returns its test files. */
function prepare(release, folder) {
  const archive = execFileSync('git', ['archive', release], { cwd: ROOT, maxBuffer: 1e9 });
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
  for (const [name, before, after] of RELEASES[release].updated) {
    const file = join(folder, name.endsWith('.js') ? `test/${name}` : `test/${name}.test.ts`);
    const parts = readFileSync(file, 'utf8').split(before);
    if (parts.length !== 2)
      throw new Error(`${before} is not in ${file} exactly once. Correct its entry in releases.js.`);
    writeFileSync(file, parts.join(after));
  }
  return tests;
}

function runTests(release, folder, files) {
  const { leftOut } = RELEASES[release];
  const excluded = files.filter((file) => leftOut.some(([pattern]) => pattern.test(file)));
  const report = join(folder, 'report.json');
  const flags = [
    '--reporter=dot',
    '--reporter=json',
    `--outputFile.json=${report}`,
    ...excluded.map((file) => `--exclude=${file}`),
  ];
  flags.push(
    `--testNamePattern=^(?!.*(${leftOut.map(([{ source }]) => source).join('|')})).*(${values.testNamePattern})`,
  );
  const log = `${folder}.log`;
  console.log(`Running the tests of ${release}. Vitest's own output goes to ${log}`);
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
  if (unhandled) results.push({ name: log, status: 'failed', error: unhandled[0] });
  const isSelected = (file) => filters.length === 0 || filters.some((filter) => file.includes(filter));
  const all = [...excluded.filter(isSelected).map((name) => ({ name, error: '' })), ...results];
  return all.filter(({ name, status }) => status === 'failed' || new RegExp(values.testNamePattern).test(name));
}

/** Returns the test's heading in the summary, and the line to print below its name. */
function judge(release, { name, status, error }) {
  const leftOut = RELEASES[release].leftOut.find(([pattern]) => pattern.test(name));
  if (leftOut || error.includes(PRIVATE)) return ['left out', leftOut?.[1] ?? PRIVATE];
  if (status === 'passed') return ['passed'];
  if (status !== 'failed') return ['skipped', 'the test skipped itself, as when a program is missing'];
  const line = /test\/\S+\.test(-d)?\.ts:\d+/.exec(error)?.[0];
  return ['FAILED', `${error.split('\n')[0].slice(0, 300)}${line ? ` (${line})` : ''}`];
}

/** Prints the tests that did not pass, then the counts. Returns the tests by heading. */
function summarize(release, results) {
  const groups = { passed: [], 'left out': [], skipped: [], FAILED: [] };
  for (const result of results) {
    const [heading, detail] = judge(release, result);
    groups[heading].push(`  ${result.name}\n      ${detail}`);
  }
  for (const [heading, lines] of Object.entries(groups).slice(1)) {
    if (lines.length > 0) console.log(`\n${heading}:\n${lines.join('\n')}`);
  }
  const counts = Object.entries(groups).map(([heading, { length }]) => `${length} ${heading}`);
  console.log(`\n${release}: ${counts.join(', ')}\n`);
  return groups;
}

const folders = releases.map((release) => realpathSync(mkdtempSync(join(tmpdir(), `bw-${release}-`))));
try {
  // Every release gets its copy of dist/ before any test runs, so that a build in the meantime changes nothing.
  const files = releases.map((release, i) => prepare(release, folders[i]));
  const summaries = releases.map((release, i) => summarize(release, runTests(release, folders[i], files[i])));
  const some = (heading) => summaries.some((groups) => groups[heading].length > 0);
  if (!some('passed'))
    console.error(`No test passed. Check the arguments; the releases are ${Object.keys(RELEASES).join(', ')}.`);
  process.exitCode = some('FAILED') || !some('passed') ? 1 : 0;
} finally {
  for (const folder of folders) rmSync(folder, { recursive: true });
}
