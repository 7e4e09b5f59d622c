// What `import 'bosswork'` and a worker load at their start, and what loads on demand.
import { readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { folder, node, ROOT } from '../support/helpers.ts';

/** The debugger reports every script that the process has parsed so far. */
const LOADED = `
  function loaded() {
    const session = new (process.getBuiltinModule('node:inspector').Session)();
    const urls = [];
    session.connect();
    session.on('Debugger.scriptParsed', ({ params }) => urls.push(params.url));
    session.post('Debugger.enable');
    session.disconnect();
    return urls.filter((url) => /^file:.*\\/(dist|node_modules)\\//.test(url));
  }`;

async function outputOf(files) {
  const { stdout, stderr } = await node([Object.keys(files)[0]], { cwd: folder(files)() }).ended;
  expect(stderr).toBe('');
  return JSON.parse(stdout);
}

const namesOf = (urls) => urls.map((url) => basename(url).replace(/-[A-Z\d]{8}\.js$/, '')).sort();

/** The source files with code in these bundles, apart from those that start with one of `allowed`. */
const sourcesBeyond = (urls, allowed) =>
  urls
    .flatMap((url) => JSON.parse(readFileSync(`${fileURLToPath(url)}.map`, 'utf8')).sources)
    .filter((source) => source.startsWith('../'))
    .map((source) => source.replace('../src/', ''))
    .filter((source) => !allowed.some((start) => source.startsWith(start)))
    .sort();

test.for([
  ['main.mjs', "import 'bosswork';"],
  ['main.cjs', "require('bosswork');"],
])('%s loads the pool from one file, and nothing else', async ([name, load]) => {
  const urls = await outputOf({ [name]: `${load}${LOADED}console.log(JSON.stringify(loaded()));` });
  expect(namesOf(urls)).toEqual(['chunk', 'index.js']);
  // A pool with `workers: 0` runs the worker's code itself.
  const pool = ['codec/', 'core/', 'os/', 'pool/', 'process/', 'util/', 'wire/', 'worker/', 'journal/'];
  expect(sourcesBeyond(urls, pool)).toEqual([
    'display/display-loader.ts',
    'display/progress-line-loader.ts',
    'jobfile/check-options.ts',
    'jobfile/loader.ts',
  ]);
  const onDemand =
    /^(journal\/(groups\/(regroup|saved-groups)|reader|records|read-journal)\.ts|pool\/incremental\/(?!loader|options))/;
  expect(sourcesBeyond(urls, []).filter((source) => onDemand.test(source))).toEqual([]);
});

test("a worker loads one file, with none of the boss's or a service's code", async () => {
  const urls = await outputOf({
    'main.mjs': `import { Pool } from 'bosswork';
      console.log(JSON.stringify(await new Pool({ worker: 'worker.mjs' }).exec()));`,
    'worker.mjs': `${LOADED} export default loaded;`,
  });
  expect(namesOf(urls)).toEqual(['bosswork-worker.js']);
  expect(sourcesBeyond(urls, ['codec/', 'core/', 'util/', 'wire/', 'worker/'])).toEqual([
    'os/closed-output.ts',
    'os/posix/proc.ts',
    'os/posix/reaper-entry.ts',
    'os/stdio.ts',
    'os/windows/api.ts',
    'os/windows/console.ts',
    'os/worker.ts',
  ]);
});

test.for([
  ['node', []],
  ['tsx', [join(ROOT, 'node_modules/tsx/dist/cli.mjs')]],
])('under %s, what loads on demand still throws at once, and has the exported error classes', async ([, runner]) => {
  const path = folder({
    'main.mjs': `import { readJournal, serve, WorkerStartError } from 'bosswork';
      for (const call of [() => serve({ worker: 'app.mjs', wokers: 1 }), () => readJournal(1)]) {
        try { call(); } catch (error) { console.log(error.name); }
      }
      await serve({ worker: 'app.mjs', workers: 1 }).catch((error) => console.log(error instanceof WorkerStartError));`,
    'app.mjs': "throw new Error('broken');",
  });
  expect((await node([...runner, 'main.mjs'], { cwd: path() }).ended).stdout).toBe('TypeError\nTypeError\ntrue\n');
});

test("in a vm context, as under Jest, values keep their types although Node's own `require` is outside it", async () => {
  const library = JSON.stringify(join(ROOT, 'dist/cjs/library.js'));
  const output = await outputOf({
    'main.cjs': `const vm = require('node:vm');
      const context = vm.createContext({ process, console, Buffer, URL, TextDecoder, TextEncoder, AbortController,
        Headers, URLSearchParams, queueMicrotask, require, module: {}, __filename: ${library} });
      for (const file of [${library}, 'test.cjs']) vm.runInContext(require('node:fs').readFileSync(file, 'utf8'), context);`,
    'test.cjs': `const pool = new module.exports.index.Pool({ worker: 'worker.mjs' });
      pool.exec([/a/g, new Date(0)]).then(([pattern, date]) =>
        console.log(JSON.stringify([pattern instanceof RegExp, String(pattern), date instanceof Date])));`,
    'worker.mjs': 'export default (data) => data;',
  });
  expect(output).toEqual([true, '/a/g', true]);
});
