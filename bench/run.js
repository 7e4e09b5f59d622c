// Races bosswork against its peers. Each round of each contender runs in a fresh process, and rounds are interleaved.
//   npm run bench [-- GROUP... --rounds N --chart FILE.svg]
import { execFileSync } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { chart } from './chart.js';
import { ROWS } from './races.js';
import { judge, table } from './report.js';

const origin = process.cwd();
process.chdir(fileURLToPath(new URL('.', import.meta.url)));
// It adds 70 ms to every Node start.
delete process.env.NODE_EXTRA_CA_CERTS;

const { values, positionals: groups } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: 'string', default: '5' }, chart: { type: 'string' } },
});
const known = [...new Set(ROWS.map(({ group }) => group))];
if (groups.some((group) => !known.includes(group))) {
  console.error(`The groups are: ${known.join(', ')}`);
  process.exit(2);
}
if (!existsSync('node_modules')) execFileSync('npm', ['ci'], { stdio: ['ignore', 2, 2] });

const rows = ROWS.filter(({ group }) => groups.length === 0 || groups.includes(group));
const samples = new Map(
  rows.flatMap(({ contender, rivals }) => [contender, ...rivals]).map((each) => [JSON.stringify(each), []]),
);

for (let round = 1; round <= Number(values.rounds); round++) {
  for (const [contender, figures] of samples) {
    const output = execFileSync(process.execPath, ['contender.js', contender], { encoding: 'utf8', timeout: 900_000 });
    figures.push(JSON.parse(output));
    console.error(`round ${round} ${contender} ${output.trim()}`);
  }
}

const verdicts = rows.map((row) => judge(row, (contender) => samples.get(JSON.stringify(contender))));
console.log(
  `Node ${process.version}, ${cpus().length} × ${cpus()[0].model}, median (range) of ${values.rounds} rounds\n`,
);
console.log(table(verdicts));
if (values.chart) writeFileSync(resolve(origin, values.chart), chart(verdicts));
process.exitCode = verdicts.some(({ met }) => met === false) ? 1 : 0;
