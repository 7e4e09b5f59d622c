// Runs a random mix of the pool's features and faults for each seed, and checks the documented promises.
//   node test/chaos/model/run.js FIRST_SEED [LAST_SEED]
// The seed fixes the mix, the jobs and the faults. Their timing is the machine's, so a failure may need several runs.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, mkdtempSync, openSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { tsImport } from 'tsx/esm/api';
import { check } from './checks.js';
import { edit, temporaryIn, textsOf } from './disk.js';
import { readEvents } from './events.js';
import { filesOf } from './files-plan.js';
import { checkGroups } from './groups.js';
import { planOf } from './plan.js';

const { allProcesses } = await tsImport('../../support/processes.ts', import.meta.url);

const BOSS = fileURLToPath(new URL('./boss.js', import.meta.url));
const BOSS_TIMEOUT = 60_000;
/** The promise is two seconds. The rest is for a busy machine. */
const EXIT_TIMEOUT = 10_000;

async function runBoss(seed, round, folder) {
  const output = join(folder, `output-${round}`);
  const descriptor = openSync(output, 'a');
  const boss = spawn(process.execPath, [BOSS, seed, round, folder], {
    stdio: ['ignore', descriptor, descriptor],
    env: { ...process.env, BOSSWORK_MODEL: folder },
  });
  closeSync(descriptor);
  let hung = false;
  const timer = setTimeout(() => (hung = boss.kill('SIGKILL')), BOSS_TIMEOUT);
  const [code, signal] = await once(boss, 'exit');
  clearTimeout(timer);

  const left = () => allProcesses().filter(({ text }) => text.includes(`BOSSWORK_MODEL=${folder}`));
  const isClean = () => left().length + temporaryIn(folder).length === 0;
  for (const end = Date.now() + EXIT_TIMEOUT; !isClean() && Date.now() < end;) await sleep(50);
  const processes = left();
  for (const { pid } of processes) process.kill(pid, 'SIGKILL');

  const events = readEvents(join(folder, `events-${round}`));
  const killed = events.some(({ ending }) => ending === 'SIGKILL');
  const jobsWith = (wanted) => events.filter(({ type }) => type === wanted).map(({ n }) => n);
  if (hung || (killed ? signal !== 'SIGKILL' : code !== 0)) {
    const settled = new Set(jobsWith('settle'));
    const open = jobsWith('submit').filter((n) => !settled.has(n));
    const how = hung ? 'hung' : `ended with ${signal ?? code}`;
    assert.fail(`The boss ${how}. Unsettled jobs: ${open.slice(0, 20).join(', ') || 'none'}\n${readFileSync(output)}`);
  }
  assert.equal(
    processes.length,
    0,
    `Processes are left behind: ${processes.map(({ text }) => text.replaceAll('\0', ' ').split(/ \w+=/)[0]).join(', ')}`,
  );
  assert.deepEqual(temporaryIn(folder), [], 'Temporary folders are left behind');
  assert.equal(readFileSync(output, 'utf8'), '', 'The boss or a worker has printed something');
  return events;
}

/** Edits the input, runs one boss, and checks it. Returns its jobs. */
async function runRound(seed, round, folder, earlier) {
  const plan = planOf(seed, round);
  const paths = plan.jobs.flatMap(({ data: { reads = [], writes = [] } }) => [...reads, ...writes]);
  const files = filesOf(paths);
  const read = () => new Map(textsOf(folder, files).map((text, i) => [files[i], text]));
  edit(folder, plan.changes);
  const before = read();
  const events = await runBoss(seed, round, folder);
  const disk = { before, after: read(), paths: new Set(paths.filter((path) => existsSync(join(folder, path)))) };
  return check(plan, events, disk, earlier);
}

const [first = 1, last = first] = process.argv.slice(2).map(Number);
const totals = { seeds: 0, failedSeeds: 0, bosses: 0, jobs: 0, attempts: 0, resumedRecords: 0 };
/** How many jobs of each kind the checks have seen. */
const COUNTED = {
  resumed: ({ result }) => result?.resumed,
  wrote: ({ before, outputs }) => String(before) !== String(outputs),
  cameAfter: ({ attempts, dependencies }) => attempts.length > 0 && dependencies.length > 0,
  ranAgain: ({ attempts, past }) => attempts.length > 0 && past.some(({ result }) => result?.status === 'done'),
};
for (let seed = first; seed <= last; seed++, totals.seeds++) {
  const plan = planOf(seed);
  const folder = mkdtempSync(join(tmpdir(), 'bw-model-'));
  const jobs = [];
  let round = 0;
  try {
    for (; round < plan.mix.endings.length; round++, totals.bosses++) {
      jobs.push(...(await runRound(seed, round, folder, jobs)));
    }
    // A seed without a journal has had only one boss, which leaves time for the model of groups.
    if (!plan.mix.journal) totals.resumedRecords += await checkGroups(seed, folder);
    rmSync(folder, { recursive: true });
  } catch (error) {
    totals.failedSeeds++;
    process.exitCode = 1;
    console.error(`Seed ${seed} failed. ${error instanceof assert.AssertionError ? error.message : error.stack}`);
    console.error(`Mix: ${JSON.stringify(plan.mix)}\nEvents: ${join(folder, `events-${round}`)}`);
    console.error(`To run it again: node test/chaos/model/run.js ${seed}\n`);
  }
  totals.jobs += jobs.length;
  totals.attempts += jobs.flatMap(({ attempts }) => attempts).length;
  for (const [name, test] of Object.entries(COUNTED)) totals[name] = (totals[name] ?? 0) + jobs.filter(test).length;
}
console.log(JSON.stringify(totals));
