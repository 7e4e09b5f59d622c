// Runs a random mix of the pool's features and faults for each seed, and checks the documented promises.
//   node test/chaos/model/run.js FIRST_SEED [LAST_SEED]
// The seed fixes the mix, the jobs and the faults. Their timing is the machine's, so a failure may need several runs.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdtempSync, openSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { tsImport } from 'tsx/esm/api';
import { check } from './checks.js';
import { checkEdits } from './edits.js';
import { readEvents } from './events.js';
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
  for (const end = Date.now() + EXIT_TIMEOUT; left().length > 0 && Date.now() < end;) await sleep(50);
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
  assert.equal(readFileSync(output, 'utf8'), '', 'The boss or a worker has printed something');
  return events;
}

const [first = 1, last = first] = process.argv.slice(2).map(Number);
const totals = { seeds: 0, failedSeeds: 0, bosses: 0, jobs: 0, attempts: 0, resumed: 0, resumedRecords: 0 };
for (let seed = first; seed <= last; seed++, totals.seeds++) {
  const plan = planOf(seed);
  const folder = mkdtempSync(join(tmpdir(), 'bw-model-'));
  const jobs = [];
  let round = 0;
  try {
    for (; round < plan.mix.endings.length; round++, totals.bosses++) {
      jobs.push(...check(plan, await runBoss(seed, round, folder), jobs));
    }
    totals.resumedRecords += await checkEdits(seed, folder);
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
  totals.resumed += jobs.filter(({ result }) => result?.resumed).length;
}
console.log(JSON.stringify(totals));
