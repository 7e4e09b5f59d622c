// A model test of `reads`, `writes`, `revision` and `after`. Usage: run.js SEED [ROUNDS]
// Each round changes files at random, stops some bosses, and lets one finish. The tree must then be that of a build from
// scratch, which the model makes in memory. If no boss was stopped, exactly the jobs with a change must have run.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync, utimesSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { randomFrom, weighted } from '../random.js';
import { graphOf, make, MARK, NOTES, SOURCES, textIn } from './graph.js';
import { filesAt, write } from './tree.js';

const [seed, rounds = 6] = process.argv.slice(2).map(Number);
const random = randomFrom(seed * 7919);
const below = (count) => Math.floor(random() * count);
const pick = (items) => items[below(items.length)];

/** Draws without replacement, so that a short run has every item. */
function drawFrom(items) {
  const rest = [];
  return () => {
    if (rest.length === 0) rest.push(...items);
    return rest.splice(below(rest.length), 1)[0];
  };
}

const root = mkdtempSync(join(tmpdir(), 'bosswork-files-'));
const at = (name) => join(root, name);
const tree = () => filesAt(root, ['src', 'notes', 'out', 'deep']);
const jobs = graphOf(seed).map((job, place) => ({ ...job, place, revision: 0 }));
const tally = { killed: 0, interrupted: 0, ran: 0, resumed: 0, failed: 0 };
const history = [];

/** The files as the user has last written them. */
const sources = {};
/** What each job had, the last time that it was known to be done. */
const lastDone = [];
let serial = 0;

function put(name, text) {
  write(at(name), (sources[name] = text));
  return name;
}

function onOutput(change) {
  const name = pick(Object.keys(filesAt(root, ['out', 'deep'])));
  if (name) change(name);
  return name;
}

/** Sources have few contents, all of one size, so that they often change back. */
const CHANGES = {
  edit: () => put(pick(SOURCES), pick(['A', 'B', 'C'])),
  editKeepingTime() {
    const name = pick(Object.keys(sources).filter((each) => SOURCES.includes(each)));
    if (!name) return undefined;
    const { atime, mtime } = statSync(at(name));
    put(name, pick(['A', 'B', 'C']));
    utimesSync(at(name), atime, mtime);
    return name;
  },
  editNote: () => put(pick(NOTES), `note ${++serial}`),
  touch() {
    const name = pick(Object.keys(tree()));
    utimesSync(at(name), new Date(), new Date());
    return name;
  },
  remove() {
    // One file stays in the folder, since the model cannot tell an empty one from none.
    const name = pick([...SOURCES.slice(0, -1), ...NOTES]);
    rmSync(at(name), { force: true });
    delete sources[name];
    return name;
  },
  restore: () =>
    [...SOURCES, ...NOTES]
      .filter((name) => !(name in sources))
      .map((name) => put(name, NOTES.includes(name) ? `note ${++serial}` : 'A')),
  spoilOutput: () => onOutput((name) => write(at(name), 'spoiled!')),
  removeOutput: () => onOutput((name) => rmSync(at(name))),
  removeOutputs: () => rmSync(at(pick(['out', 'deep'])), { recursive: true, force: true }),
  rewriteOutput: () =>
    onOutput((name) => {
      const text = readFileSync(at(name));
      rmSync(at(name));
      write(at(name), text);
    }),
  revise() {
    const job = pick(jobs.filter(({ kind, writes }) => kind !== 'edit' && writes.length > 0));
    job.revision ^= 1;
    return job.place;
  },
};
const KINDS = [...Object.keys(CHANGES), ...weighted({ edit: 3, editNote: 1, restore: 2, revise: 2 })];

const nextKind = drawFrom(KINDS);

function change(count) {
  for (let i = 0; i < count; i++) {
    const kind = nextKind();
    history.push(`${kind} ${CHANGES[kind]() ?? ''}`);
  }
}

/** A build from scratch. For each job it has its value or error code, its files, and all that they depend on. */
function build() {
  const files = { ...sources };
  const textOf = (path) => textIn(files, path);
  const results = [];
  for (const job of jobs) {
    const after = job.after.map((i) => results[i]);
    if (after.some((result) => !result.files)) results.push({ value: 'ERR_DEPENDENCY_FAILED' });
    else if (job.reads.some((path) => textOf(path) === undefined)) results.push({ value: 'ERR_INPUT_MISSING' });
    else {
      const values = after.map(({ value }) => value);
      const cause = JSON.stringify([job.reads.map(textOf), job.revision, values, after.map((each) => each.files)]);
      results.push({ ...make(job, textOf, values, job.revision), cause });
      Object.assign(files, results.at(-1).files);
    }
  }
  return results;
}

const temporaryFiles = () =>
  ['notes', 'out', 'deep/out']
    .flatMap((folder) => (existsSync(at(folder)) ? readdirSync(at(folder)) : []))
    .filter((name) => name.startsWith('.'));

function boss(stop) {
  const options = { workers: 1 + below(2), concurrency: pick([1, 1, 3]), retries: 4, retryDelay: 0 };
  const fault = () => (random() < 0.1 ? pick(['throw', 'throw', 'crash']) : undefined);
  const plan = JSON.stringify({ jobs: jobs.map((job) => ({ ...job, fault: fault() })), options, stop });
  rmSync(at('runs'), { force: true });
  const command = [join(import.meta.dirname, 'boss.js'), plan];
  const ended = spawnSync(process.execPath, command, { cwd: root, encoding: 'utf8', timeout: 60_000 });
  const ran = [...new Set((filesAt(root, ['runs']).runs ?? '').split('\n').filter(Boolean).map(Number))];
  history.push(`boss ${JSON.stringify({ ...options, stop })}: ${ended.signal ?? ended.status}, ran ${ran.join()}`);
  assert.ifError(ended.error);
  if (!stop) assert.equal(ended.status, 0, ended.stderr);
  return { ...JSON.parse(ended.stdout || '{}'), signal: ended.signal, ran: ran.sort((a, b) => a - b) };
}

/** Events of a boss, and how many of them may pass before it is stopped. The narrow ones would seldom come up by chance. */
const nextMoment = drawFrom([
  ['.', 12],
  ['^progress', 3],
  ['^after', 4],
  ['^before .*/notes/.$', 1],
  ['^after .*/notes/.$', 1],
  ['^after .*bosswork-old', 1],
]);

/** Whatever the moment, each file is whole, and is the old one or the new one. */
async function stopBoss(signalToSend) {
  const [event, most] = nextMoment();
  if (event.includes('notes')) history.push(`editNote ${CHANGES.editNote()}`);
  const before = tree();
  const { signal, ends } = boss({ signal: signalToSend, event, at: 1 + below(most) });
  if (signal === 'SIGKILL') tally.killed++;
  else if (!ends) tally.interrupted++;
  for (const deadline = Date.now() + 30_000; temporaryFiles().length > 0; await sleep(10))
    assert.ok(Date.now() < deadline, `Temporary files stay: ${temporaryFiles()}`);
  const made = Object.assign({}, ...build().map(({ files }) => files));
  const after = tree();
  for (const name of new Set([...Object.keys(after), ...Object.keys(sources)]))
    assert.ok(name in after && [before[name], made[name]].includes(after[name]), `${name} is ${after[name]}`);
}

function finish(isExact) {
  const [before, results] = [tree(), build()];
  const { ends, ran } = boss();
  assert.deepEqual(
    ends,
    results.map(({ value }) => value),
  );
  const expected = { ...before };
  const stale = [];
  for (const { place, writes } of jobs) {
    const { files, cause } = results[place];
    // A job that fails unrun keeps its outputs, and what it was done with.
    if (!files) {
      if (!isExact) lastDone[place] = 'unknown';
      tally.failed++;
      continue;
    }
    const isIntact = writes.every((path) => textIn(before, path) === textIn(files, path));
    if (lastDone[place] === 'unknown' ? ran.includes(place) : !isIntact || cause !== lastDone[place]) stale.push(place);
    lastDone[place] = cause;
    for (const name of Object.keys(before))
      if (writes.some((path) => name.startsWith(`${path}/`))) delete expected[name];
    Object.assign(expected, files);
    tally[ran.includes(place) ? 'ran' : 'resumed']++;
  }
  assert.deepEqual(temporaryFiles(), []);
  assert.deepEqual(tree(), expected);
  for (const note of NOTES) if (note in sources) assert.equal(expected[note], sources[note] + MARK);
  if (isExact) assert.deepEqual(ran, stale, `These jobs ran: ${ran}. These had to: ${stale}.`);
}

try {
  CHANGES.restore();
  for (let round = 0; round < rounds; round++) {
    const stops = round % 3 === 1 ? 0 : 1 + below(2);
    for (let i = 0; i < stops; i++) {
      change(below(4));
      await stopBoss(round > 0 && below(4) === 0 ? 'SIGINT' : 'SIGKILL');
    }
    change(stops > 0 ? below(2) : 2 + below(3));
    if (round === rounds - 1) CHANGES.restore();
    finish(stops === 0);
    if (round % 2 === 0 && round < rounds - 1) continue;
    const { ran, workersStarted } = boss();
    assert.deepEqual({ ran, workersStarted }, { ran: [], workersStarted: 0 });
  }
  console.log(JSON.stringify(tally));
} catch (error) {
  console.error(history.join('\n'));
  throw error;
} finally {
  rmSync(root, { recursive: true, force: true });
}
