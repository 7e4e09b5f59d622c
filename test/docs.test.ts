// Checks the docs against the product.
import { existsSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import * as bosswork from 'bosswork';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { JOB_RULES, POOL_RULES } from '../src/pool/options.ts';
import { SERVE_RULES } from '../src/service/options.ts';
import { blocksOf, filesOf, promisedLines, read } from './examples/pages.ts';
import { cli, CLI, folder, node, readLines, ROOT, start } from './support/helpers.ts';
import { queue, withRedis } from './support/queues.ts';

const PAGES = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync(join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
// These need a server. The tutorial has its own test in examples/.
const TESTED_APART = ['docs/machines.md', 'docs/tutorial.md'];

async function runScripts(page, env) {
  const files = filesOf(page);
  const path = folder(files);
  const scripts = Object.entries(files).filter(([, code]) => code.includes('console.log'));
  expect(scripts).not.toEqual([]);
  for (const [name, source] of scripts) {
    const { code, stdout, stderr } = await node([name], { cwd: path(), env }).ended;
    const promised = promisedLines(source).map((line) => `${line}\n`);
    expect({ name, code, stdout, stderr }).toEqual({ name, code: 0, stdout: promised.join(''), stderr: '' });
  }
}

test.each(PAGES.filter((page) => blocksOf(page, 'js').length > 0 && !TESTED_APART.includes(page)))(
  'the scripts of %s print what they say',
  (page) => runScripts(page),
);

withRedis('the script of docs/machines.md prints what it says', async () => {
  await runScripts('docs/machines.md', { BOSSWORK_QUEUE: (await queue()).url });
});

test("the README's batch commands run", async () => {
  const path = folder({ ...filesOf('README.md'), 'a b.log': 'text' });
  const commands = blocksOf('README.md', 'sh').find((block) => block.includes('--journal'));
  const shell = `npx() { shift; "${process.execPath}" "${CLI}" "$@"; }\n${commands}`;
  expect((await start('sh', ['-ec', shell], { cwd: path() }).ended).code).toBe(0);
  expect([readLines(path('squares.csv')).length, existsSync(path('a b.log.gz'))]).toEqual([1001, true]);
});

test.each(PAGES)('every link of %s leads somewhere', (page) => {
  const anchorsOf = (file) =>
    [...read(file).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = [...read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].filter(([, target, anchor]) => {
    const file = target ? join(dirname(page), target) : page;
    return !existsSync(join(ROOT, file)) || (anchor && !anchorsOf(file).includes(anchor));
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});

const PAGES_OF_COMMANDS = {
  run: ['cli'],
  status: ['watching'],
  results: ['watching'],
  report: ['watching'],
  compact: ['watching'],
  work: ['machines', 'cli'],
  serve: ['services', 'cli'],
  ctl: ['services', 'watching'],
  completion: ['cli'],
};

test('the flags of every subcommand are checked', async () => {
  const commands = (await cli(['--help']).ended).stdout.split('Commands:')[1].match(/(?<=^ {2})(?!help)\w+/gm);
  expect(commands.sort()).toEqual(Object.keys(PAGES_OF_COMMANDS).sort());
});

test.each(Object.entries(PAGES_OF_COMMANDS))('%s and each of its flags is documented', async (command, pages) => {
  const help = (await cli([command, '--help']).ended).stdout;
  const flags = help.match(/^ {2}-[\w-]+(, -[\w-]+)*/gm).flatMap((names) => names.trim().split(', '));
  const text = pages.map((page) => read(`docs/${page}.md`)).join();
  const missing = [`bosswork ${command}`, ...flags].filter(
    (name) => !new RegExp(`(?<![\\w-])${name}(?![\\w-])`).test(text),
  );
  expect(missing.filter((flag) => flag !== '-h' && flag !== '--help')).toEqual([]);
});

test.each(['index', 'bullmq'])('every value and type that %s.ts exports is named on the API page', (entry) => {
  const source = ts.createSourceFile('entry.ts', read(`src/${entry}.ts`), ts.ScriptTarget.Latest);
  // This throws for any statement but `export { … }`, whose names it would miss.
  const names = source.statements.flatMap(({ exportClause }) => exportClause.elements.map(({ name }) => name.text));
  expect(names).not.toEqual([]);
  expect(names.filter((name) => !new RegExp(`\`(new )?${name}[\`(<]`).test(read('docs/api.md')))).toEqual([]);
});

/** The names that no code span of the text starts with, as a whole word. */
const unnamed = (names, text) => names.filter((name) => !new RegExp(`\`${name}(?![\\w-])`).test(text));
const firstCells = (page) =>
  read(page)
    .match(/^\|[^|]*/gm)
    .join();

test('every option of a pool and of a job has a row on the API page', () => {
  expect(unnamed(Object.keys({ ...POOL_RULES, ...JOB_RULES }), firstCells('docs/api.md'))).toEqual([]);
});

test('every option of a service is documented, by its name or its flag', () => {
  const page = read('docs/services.md');
  const flagOf = (name) => `(-\\w, )?--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
  const missing = unnamed(Object.keys(SERVE_RULES), page);
  expect(unnamed(missing.map(flagOf), page)).toEqual([]);
});

test('every action of ctl is documented', async () => {
  const actions = (await cli(['ctl', 'unknown']).ended).stderr.match(/It has: (.*)\./)[1].split(', ');
  expect(unnamed(actions, firstCells('docs/services.md') + firstCells('docs/watching.md'))).toEqual([]);
});

test('the API page gives every exported error class with its code', () => {
  const classes = Object.entries(bosswork).filter(([, value]) => value.prototype instanceof Error);
  const rows = classes.map(([name, Class]) => `| \`${name}\` | \`${new Class('message', {}).code}\` |`);
  expect(rows).not.toEqual([]);
  expect(rows.filter((row) => !read('docs/api.md').includes(row))).toEqual([]);
});

const matchesInSource = (pattern) =>
  readdirSync(join(ROOT, 'src'), { recursive: true })
    .filter((name) => name.endsWith('.ts'))
    .flatMap((name) => read(`src/${name}`).match(pattern) ?? []);

test('every page that the source names exists', () => {
  const pages = matchesInSource(/\bdocs\/[\w-]+\.md/g);
  expect(pages).not.toEqual([]);
  expect(pages.filter((page) => !PAGES.includes(page))).toEqual([]);
});

test('every error code has a row in the troubleshooting page', () => {
  const codes = matchesInSource(/\bERR_[A-Z_]+/g);
  expect(codes).toContain('ERR_JOB_TIMEOUT');
  expect(codes.filter((code) => !read('docs/troubleshooting.md').includes(`| \`${code}\``))).toEqual([]);
});

test('the README has under 200 lines, and lists every page', () => {
  const readme = read('README.md');
  expect(readme.split('\n').length).toBeLessThan(200);
  expect(PAGES.slice(1).filter((page) => !readme.includes(`](${page}) |`))).toEqual([]);
});

test('every source file that the architecture names exists', () => {
  const files = read('docs/architecture.md').match(/(?<=`)[\w/-]+\.ts(?=`)/g);
  expect(files.filter((file) => !existsSync(join(ROOT, 'src', file)))).toEqual([]);
});

test('the recipes link to every example', () => {
  const recipes = read('docs/recipes.md');
  expect(readdirSync(join(ROOT, 'examples')).filter((name) => !recipes.includes(`examples/${name}`))).toEqual([]);
});
