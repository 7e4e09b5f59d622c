// The model of a batch whose input and grouping are edited between its runs. It checks the handler's own log: no record
// of a done group runs again, and in the end every record has run.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { randomFrom } from '../random.js';
import { readEvents } from './events.js';

const BOSS = fileURLToPath(new URL('./groups-boss.js', import.meta.url));
const MALFORMED = 'one,cell,too many';

function countsOf(records) {
  const counts = new Map();
  for (const record of records) counts.set(record, (counts.get(record) ?? 0) + 1);
  return counts;
}

/** Each run's records and options. */
export function runsOf(seed) {
  const random = randomFrom(Math.imul(seed, 0x5bd1e995));
  const below = (limit) => Math.floor(random() * limit);
  const pick = (items) => items[below(items.length)];
  const [distinct, journalData] = [pick([4, 40, 1e9]), pick(['auto', 'none'])];
  const fresh = () => `r${below(distinct)}`;
  let records = Array.from({ length: 20 + below(100) }, () => (below(20) ? fresh() : MALFORMED));
  const edits = [
    () => records.push(...Array.from({ length: 1 + below(9) }, fresh)),
    () => records.splice(below(records.length), 0, fresh()),
    () => records.splice(below(records.length), 1 + below(3)),
    () => records.splice(below(records.length), 0, ...records.splice(below(records.length), 1 + below(9))),
    () => records.reverse(),
    () => (records = records.map((record) => (record === MALFORMED && below(2) ? fresh() : record))),
  ];
  let chunk = 1 + below(7);
  return Array.from({ length: 5 }, (_, round) => {
    for (let count = round && below(4); count > 0; count--) pick(edits)();
    if (!below(3)) chunk = 1 + below(7);
    const ending = round === 4 ? 'finish' : pick(['finish', 'SIGTERM', 'SIGKILL', 'leave']);
    const failEvery = round === 4 ? 0 : pick([0, 2, 5]);
    return { records: [...records], chunk, journalData, ordered: !below(2), ending, after: 1 + below(12), failEvery };
  });
}

/** Returns how many records were taken from the journal. */
export async function checkGroups(seed, folder) {
  /** The records of the groups that a boss has seen done, and of those that a handler has finished. */
  const [known, finished] = [[], []];
  let resumed = 0;
  for (const [round, { records, ...options }] of runsOf(seed).entries()) {
    const [input, log] = [join(folder, 'input.csv'), join(folder, `edits-${round}`)];
    writeFileSync(input, `name,n\n${records.map((record) => `${record},1\n`).join('')}`);
    const env = { ...process.env, BOSSWORK_MODEL: folder };
    const args = [
      '--no-warnings',
      BOSS,
      JSON.stringify({ ...options, input, log, journal: join(folder, 'edits.journal') }),
    ];
    const [code, signal] = await once(
      spawn(process.execPath, args, { stdio: 'inherit', env, timeout: 60_000, killSignal: 'SIGABRT' }),
      'exit',
    );
    assert.ok(code === 0 || signal === options.ending, `Run ${round} of the edited batch ended with ${signal ?? code}`);

    const events = readEvents(log);
    const namesOf = (wanted) => events.filter(({ type }) => type === wanted).flatMap(({ names }) => names);
    const [given, before] = [countsOf(records.filter((record) => record !== MALFORMED)), countsOf(known)];
    for (const [record, count] of countsOf(namesOf('start'))) {
      const left = (given.get(record) ?? 0) - (before.get(record) ?? 0);
      assert.ok(
        count <= left,
        `Run ${round} of the edited batch ran ${record} ${count} times, with ${left} left to do`,
      );
    }
    known.push(...namesOf('done'));
    finished.push(...namesOf('return'));
    resumed += namesOf('resumed').length;
    if (options.ending !== 'finish' || options.failEvery) continue;
    const [ran, printed] = [countsOf(finished), countsOf([...namesOf('done'), ...namesOf('resumed')])];
    for (const [record, count] of given) {
      assert.ok(ran.get(record) >= count, `After run ${round} of the edited batch, ${record} has not run`);
      assert.ok(printed.get(record) >= count, `Run ${round} of the edited batch has no result for ${record}`);
    }
  }
  return resumed;
}
