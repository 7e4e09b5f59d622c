// Races bosswork against its peers. Each round of each contender runs in a fresh process, and the
// contenders of a group take turns, forwards and then backwards.
//   npm run bench [-- GROUP... --quick --rounds N --chart FILE.svg --docs]
import { execFileSync } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { chart } from './chart.js';
import { replaceTables } from './docs.js';
import { removeBuiltFiles } from './files.js';
import { QUICK, ROUNDS, ROWS } from './races.js';
import { judge, table } from './report.js';

const origin = process.cwd();
process.chdir(fileURLToPath(new URL('.', import.meta.url)));
// It adds 70 ms to every Node start.
delete process.env.NODE_EXTRA_CA_CERTS;

const { values, positionals: groups } = parseArgs({
  allowPositionals: true,
  options: {
    quick: { type: 'boolean' },
    rounds: { type: 'string' },
    chart: { type: 'string' },
    docs: { type: 'boolean' },
  },
});
const known = [...new Set(ROWS.map(({ group }) => group))];
if (groups.some((group) => !known.includes(group))) {
  console.error(`The groups are: ${known.join(', ')}`);
  process.exit(2);
}
if (!existsSync('node_modules')) execFileSync('npm', ['ci'], { stdio: ['ignore', 2, 2] });

process.on('exit', removeBuiltFiles);

/** Runs the contenders of one group, and judges its rows. */
function race(group) {
  const rows = ROWS.filter((row) => row.group === group);
  const contenders = rows.flatMap(({ contender, rivals }) => [contender, ...rivals]);
  const samples = new Map(contenders.map((each) => [JSON.stringify(each), []]));
  const order = [...samples];
  const rounds = Number(values.rounds ?? (values.quick ? (QUICK[group] ?? 1) : (ROUNDS[group] ?? 3)));
  for (let round = 1; round <= rounds; round++, order.reverse()) {
    for (const [contender, figures] of order) {
      const output = execFileSync(process.execPath, ['contender.js', contender], {
        encoding: 'utf8',
        timeout: 900_000,
      });
      figures.push(JSON.parse(output));
      console.error(`round ${round} ${contender} ${output.trim()}`);
    }
  }
  return rows.map((row) => judge(row, (contender) => samples.get(JSON.stringify(contender))));
}

const chosen = groups.length > 0 ? groups : values.quick ? Object.keys(QUICK) : known;
const verdicts = known.filter((group) => chosen.includes(group)).flatMap(race);
console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0].model}, median (range) of the rounds\n`);
console.log(table(verdicts));
if (values.docs) replaceTables(verdicts);
if (values.chart) writeFileSync(resolve(origin, values.chart), chart(verdicts));
process.exitCode = verdicts.some(({ met }) => met === false) ? 1 : 0;
