import {
  chmodSync,
  copyFileSync,
  linkSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { pathToFileURL } from 'node:url';
import { describe, expect, test } from 'vitest';
import { openBrowser } from '../support/browser.ts';
import { cli, fixture, folder, range, readLines, until } from '../support/helpers.ts';
import { ACTS, jsonLines, project } from '../support/run.ts';
import { slow, withPrograms } from '../support/suites.ts';

const START = Date.UTC(2025, 2, 1, 10);
const DAY = 86_400_000;

const report = (path, args = ['j', '-o', 'r.html'], env = {}) =>
  cli(['report', ...args], { cwd: path(), env: { TZ: 'UTC', ...env } }).ended;

/** A folder with the journal `j`, which has these outcomes. */
function journalOf(outcomes, owner = { module: '/srv/worker.js' }) {
  const lines = [
    { bosswork: 'journal', format: 1, ...owner },
    { status: 'started', at: START },
    { from: 1, jobs: outcomes.map(() => '0'.repeat(24)) },
    ...outcomes.map((outcome, i) => ({
      ...{ id: i + 1, status: outcome.error ? 'failed' : 'done', attempts: 1, pid: 1, slot: 1 },
      ...{ startedAt: START + i * 1000, duration: 1000, data: i + 1, ...outcome },
    })),
    { status: 'ended', at: START + outcomes.length * 1000, finished: true, total: outcomes.length },
  ];
  return folder({ j: jsonLines(lines) });
}

const failure = (message, more = {}) => ({ error: { name: 'Error', message }, ...more });
/** A word of its own for each number, since numbers do not make a cause of their own. */
const wordOf = (number) => String(number).replace(/\d/g, (digit) => 'abcdefghij'[digit]);

describe('the file', () => {
  test('is for its owner alone, also where one that others could read has been, and the journal is unchanged', async () => {
    const path = journalOf([{}, failure('no')]);
    const before = readFileSync(path('j'));
    writeFileSync(path('old.html'), 'old');
    chmodSync(path('old.html'), 0o644);
    symlinkSync('old.html', path('link.html'));
    for (const name of ['r.html', 'link.html'])
      expect(await report(path, ['j', '-o', name])).toMatchObject({ code: 0, stdout: '', stderr: '' });
    for (const name of ['r.html', 'old.html']) {
      expect(statSync(path(name)).mode & 0o777).toBe(0o600);
      expect(readFileSync(path(name), 'utf8')).toContain('<title>j: finished, 1 done, 1 failed</title>');
    }
    expect(readFileSync(path('j'))).toEqual(before);
    expect(readdirSync(path()).sort()).toEqual([
      'j',
      'link.html',
      'node_modules',
      'old.html',
      'package.json',
      'r.html',
    ]);
  });

  slow('is stdout with -o -', async () => {
    const { code, stdout } = await report(journalOf([{}]), ['j', '-o', '-']);
    expect([code, stdout]).toEqual([0, expect.stringMatching(/^<!doctype html>[^]*<\/html>\n$/)]);
  });

  test.each([
    [['j'], '--output'],
    [['missing', '-o', 'r.html'], 'missing does not exist'],
    [['package.json', '-o', 'r.html'], 'package.json is not a bosswork journal'],
    [['j', '-o', 'j'], 'cannot be the output too'],
    [['j', '-o', 'same'], 'cannot be the output too'],
    [['j', '-o', 'no/r.html'], 'Cannot write to no/r.html: its folder does not exist.'],
    [['j', '-o', 'j/r.html'], 'Cannot write to j/r.html: its folder does not exist.'],
    [['j', '-o', 'node_modules'], 'Cannot write to node_modules: it names a folder.'],
  ])('is not written for %j', async (args, message) => {
    const path = journalOf([{}]);
    linkSync(path('j'), path('same'));
    writeFileSync(path('r.html'), 'old');
    const before = readFileSync(path('j'));
    expect(await report(path, args)).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
    expect([readFileSync(path('r.html'), 'utf8'), readFileSync(path('j'))]).toEqual(['old', before]);
  });

  slow('stays under 5 MB with many causes, many workers and text that grows when it is escaped', async () => {
    const long = '"'.repeat(300);
    const path = journalOf(
      range(20_000).map((i) => ({
        error: {
          name: 'Error',
          message: `${wordOf(i % 700)} ${'&'.repeat(300)}`,
          stack: i < 700 ? long.repeat(9) : '',
        },
        ...{ data: i + long, host: (i % 256) + long.slice(0, 70), slot: 1 + ((i >> 8) % 3) },
        ...{ startedAt: START + ((i * 7919) % 149_000), duration: (i * 31) % 900 },
      })),
    );
    expect((await report(path)).code).toBe(0);
    expect(statSync(path('r.html')).size).toBeLessThan(5_000_000);
    const page = readFileSync(path('r.html'), 'utf8');
    expect(page).toMatch(/holds, and searches, [\d,]+ of the 20,000 failed jobs/);
    expect(page).toContain('Other causes');
    expect(page).toContain('Only the first 512 workers have a row, which leaves out 6,656 jobs.');
  });
});

withPrograms('chromium').describe('the page', () => {
  async function pageOf(path, env = {}) {
    const [{ code, stderr }, page] = await Promise.all([report(path, undefined, env), openBrowser()]);
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    await page.open(path('r.html'));
    return {
      ...page,
      text: async (selector = 'main') => (await page.texts(selector)).join('|'),
      /** Also of elements that are not drawn. */
      all: (selector) => page.evaluate((s) => [...document.querySelectorAll(s)].map((e) => e.textContent), selector),
      click: (selector) => page.evaluate((s) => document.querySelector(s).click(), selector),
      async search(text) {
        await page.evaluate(() => [document.querySelector('input').focus(), document.querySelector('input').select()]);
        await page.send('Input.insertText', { text });
        return page.texts('.cause td:first-child');
      },
    };
  }

  test("shows a run's counts and its failures by cause, and searches them", async () => {
    const { path, run } = project();
    const command = 'case {} in a*) echo first >&2; echo "no such file {}" >&2; exit 1;; b*) exit 3;; esac';
    const input = [...range(12, 1).map((i) => `apple-${i}x`), 'Banana', 'banana', 'cherry'].join('\n');
    await run(['-c', command, '-j', '2', '--journal', 'j'], { input });
    const page = await pageOf(path);
    expect(await page.text('.state, .owner code')).toBe(`finished with failures|${command}`);
    expect((await page.texts('.tiles dt + dd')).slice(0, 2)).toEqual(['2', '13']);
    expect(await page.text('.cause .number, .cause .error')).toBe(
      '12|The command exited with status 1: no such file …|1|The command exited with status 3.',
    );
    expect((await page.texts('.cause td')).slice(0, 3)).toEqual(['1', 'apple-1x', 'no such file apple-1x']);
    expect(await page.all('pre')).toEqual(['first\nno such file apple-1x']);
    expect(await page.all('#workers rect')).toHaveLength(15);

    expect(await page.texts('.cause td:first-child')).toEqual(['1', '2', '3', '14']);
    await page.click('.cause button');
    expect(await page.texts('.cause td:first-child')).toHaveLength(13);
    expect(await page.search('APPLE-11X')).toEqual(['11']);
    expect(await page.text('output, .cause .number')).toBe('1 job matches|12');
    expect(await page.search('exited banana')).toEqual(['14']);
    expect(await page.search('cherry')).toEqual([]);
    expect(await page.text('output')).toBe('No job matches');
    expect(await page.search(' ')).toEqual(['1', '2', '3', '14']);
    expect([page.requests(), page.messages()]).toEqual([[pathToFileURL(path('r.html')).href], []]);
  });

  test('keeps every text as text, and fits a phone', async () => {
    const markup = `"'></script></title><!--<script>ran=1</script><img src=x onerror=ran=1>&lt;`;
    const text = `\x1b\0\u202e\u200f\ud800${markup}${'w'.repeat(99)}`;
    const shown = String.raw`\u001b\u0000\u202e\u200f\ud800${markup}${'w'.repeat(99)}`;
    const error = { name: text, message: text, stack: text };
    const path = journalOf(
      [
        { error, data: text, host: text },
        { data: text, host: text, slot: 2 },
        { data: text, host: markup, slot: markup, duration: markup },
      ],
      { queue: text },
    );
    const page = await pageOf(path);
    expect(await page.all('.owner code, .cause td:is(:nth-child(2), :nth-child(3)), pre, #slowest .text')).toEqual(
      Array(6).fill(shown),
    );
    expect(await page.text('summary .name')).toContain(shown.slice(0, 50));
    expect(await page.search('<img src=x')).toEqual(['1']);
    await page.send('Emulation.setDeviceMetricsOverride', {
      width: 360,
      height: 700,
      deviceScaleFactor: 1,
      mobile: true,
    });
    const found = () => [
      typeof ran,
      document.scripts.length,
      document.images.length,
      document.documentElement.scrollWidth,
    ];
    expect(await page.evaluate(found)).toEqual(['undefined', 1, 0, 360]);
    expect([page.requests().length, page.messages()]).toEqual([1, []]);
  });

  test('keeps text as text in the rows that it shows only on request, and lists them all without scripts', async () => {
    const data = '</noscript></table><img src=x onerror=ran=1>&amp;';
    const path = journalOf(range(5).map(() => failure('no', { data })));
    const page = await pageOf(path);
    expect(await page.text('.cause button')).toBe('Show 2 more');
    await page.click('.cause button');
    expect(await page.texts('.cause td:nth-child(2), img')).toEqual(Array(5).fill(data));
    await page.send('Emulation.setScriptExecutionDisabled', { value: true });
    await page.open(path('r.html'));
    expect(await page.texts('.cause td:nth-child(2), img, input')).toEqual(Array(5).fill(data));
  });

  test('runs no script but its own', async () => {
    const path = journalOf([failure('no')]);
    const page = await pageOf(path);
    writeFileSync(
      path('r.html'),
      readFileSync(path('r.html'), 'utf8').replace('<main>', '<script>ran=1</script><main>'),
    );
    await page.open(path('r.html'));
    expect(await page.evaluate(() => typeof ran)).toBe('undefined');
    expect(await page.search('no')).toEqual(['1']);
  });

  test('cuts the days between two runs from the time axis, and gives local times', async () => {
    const path = journalOf(range(2000).map((i) => (i < 1000 ? {} : { startedAt: START + 3 * DAY + i * 1000 })));
    const page = await pageOf(path, { TZ: 'Asia/Kolkata' });
    const bars = await page.all('#over-time g title');
    const columns = await page.evaluate(() => document.querySelector('#over-time svg').viewBox.baseVal.width);
    expect(bars.length / columns).toBeGreaterThan(0.9);
    expect(bars[1]).toBe('2025-03-01 15:30:15: 15 done, 0 failed');
    expect(bars.reduce((sum, bar) => sum + Number(/(\d+) done/.exec(bar)[1]), 0)).toBe(2000);
    expect(await page.text('#over-time')).toMatch(/stands for 3 d that is cut.*2025-03-01.*2025-03-04/);
  });

  test('keeps the short waits of a rate limit on the time axis', async () => {
    const page = await pageOf(journalOf(range(20).map((i) => ({ startedAt: START + i * 5000, duration: 0 }))));
    expect([await page.all('.cut'), (await page.all('#over-time g')).length]).toEqual([[], 20]);
  });

  test('gives the spread of durations and the slowest jobs', async () => {
    const page = await pageOf(journalOf(range(100).map((i) => ({ duration: ((i * 37) % 100) + 1 }))));
    const [median, p90, p99, ...exact] = await page.texts('.figures dd');
    for (const [figure, ms] of [
      [median, 50],
      [p90, 90],
      [p99, 99],
    ])
      expect(Math.abs(parseFloat(figure) / ms - 1)).toBeLessThan(0.02);
    expect(exact).toEqual(['100 ms', '50.5 ms', '5.05 s']);
    expect(await page.texts('#slowest td.length')).toEqual(range(10).map((i) => `${100 - i} ms`));
    expect((await page.texts('#slowest td.id'))[0]).toBe('28');
  });

  test('draws jobs that ran at once on one worker above each other', async () => {
    const page = await pageOf(journalOf(range(6).map((i) => ({ startedAt: START + Math.floor(i / 3) * 1000 }))));
    const levels = () => [...document.querySelectorAll('#workers rect')].map((rect) => rect.y.baseVal.value);
    expect(await page.evaluate(levels)).toEqual([0, 1, 2, 0, 1, 2]);
  });

  test('sums up hundreds of workers by host', async () => {
    const outcomes = range(3000).map((i) => ({
      host: `node${(i % 3) * 5}`,
      slot: 1 + (i % 100),
      ...(i === 1 && failure('no')),
    }));
    const page = await pageOf(journalOf(outcomes, { queue: 'q' }));
    expect(await page.text('.row span')).toBe('node0|1,000 jobs|node5|1,000 jobs, 1 failed|node10|1,000 jobs');
    await page.click('#workers summary');
    expect((await page.texts('div.row .name')).join()).toBe(
      range(100, 1)
        .map((slot) => `#${slot}`)
        .join(),
    );
  });

  test('lists every job of a rare cause when it cannot list all failures, and says so', async () => {
    const outcomes = range(16_000).map((i) => failure(i < 15_998 ? 'common' : 'rare', { data: `input-${i + 1}.` }));
    const page = await pageOf(journalOf(outcomes));
    expect(await page.text('.cause .number')).toBe('15,998|2');
    expect(await page.text('.notice')).toContain('15,000 of the 16,000 failed jobs');
    expect(await page.search('input-16000.')).toEqual(['16000']);
    expect(await page.search('input-15998.')).toEqual([]);
    expect(await page.text('output')).toBe('No job matches; 1,000 not searched');
  });

  test('searches the rare causes that it shows only on request', async () => {
    const page = await pageOf(journalOf(range(25).map((i) => failure(`no_${wordOf(i)}`))));
    expect([(await page.texts('.error')).length, await page.text('.rarer > summary')]).toEqual([20, '5 more causes']);
    expect(await page.search(`no_${wordOf(24)}`)).toEqual(['25']);
  });

  test('says what the journals of an earlier version cannot show', async () => {
    const [page, path] = [await openBrowser(), folder()];
    const names = readdirSync(fixture('stored')).filter((name) => /^format-1(?!-with-data).*\.journal$/.test(name));
    expect(names).toContain('format-1.journal');
    for (const name of names) {
      copyFileSync(fixture(`stored/${name}`), path('j'));
      expect((await report(path)).code).toBe(0);
      await page.open(path('r.html'));
      const { done, failed } = JSON.parse((await cli(['status', path('j'), '--json']).ended).stdout);
      expect((await page.texts('.tiles dt + dd')).slice(0, 2)).toEqual([`${done}`, `${failed}`]);
      expect(new Set(await page.texts('#slowest .text'))).toEqual(new Set(['not kept']));
      expect(await page.texts('.notice')).toContainEqual(expect.stringContaining('An earlier version ran this batch'));
      expect(readFileSync(path('j'))).toEqual(readFileSync(fixture(`stored/${name}`)));
    }
  });

  test('lists a failure that has no times or data, and says that the charts lack it', async () => {
    const lacking = { pid: undefined, slot: undefined, startedAt: undefined, duration: undefined, data: undefined };
    const page = await pageOf(journalOf([{}, failure('no', lacking)]));
    expect(await page.texts('.cause td')).toEqual(['2', 'not kept', 'no', '']);
    expect(await page.text('.notice')).toMatch(/stderr of 1 failed job cannot be shown.*leave out 1 job with no times/);
  });

  test('shows an empty journal', async () => {
    const page = await pageOf(folder({ j: '' }));
    expect(await page.text('.notice')).toBe('No job in this journal has ended yet.');
    expect([await page.texts('section'), page.messages()]).toEqual([[], []]);
  });

  test('shows a run that is going on, and leaves it alone', async () => {
    const { path, begin } = project();
    writeFileSync(path('jobs.jsonl'), jsonLines([{ value: 1 }, { gate: 'gate', log: 'log' }, { value: 3 }]));
    const run = begin(['jobs.jsonl', ...ACTS, '-j', '1', '--journal', 'j']);
    await until(
      () => readLines(path('log')).length > 0 && readLines(path('j')).some((line) => line.includes('"done"')),
    );
    const page = await pageOf(path);
    expect(await page.text('.state, #running td.id')).toBe('running|2');
    expect((await page.texts('.tiles dt + dd')).slice(0, 3)).toEqual(['1', '0', '2']);
    writeFileSync(path('gate'), '');
    expect((await run.ended).code).toBe(0);
  });
});
