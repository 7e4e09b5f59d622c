// A batch with files, revisions, dependencies and a compaction. It wrote test/fixtures/stored/incremental/:
//   node test/journal/stored-incremental.js
// Every job that runs adds a line to the file `ran`.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const FILES = {
  'package.json': '{"type":"module"}',
  'worker.js': `import { appendFileSync, mkdirSync, writeFileSync } from 'node:fs';
    export default (name, { writes }) => {
      appendFileSync('ran', name + '\\n');
      if (name === 'folder') mkdirSync(writes[0], { recursive: true });
      if (writes?.length) writeFileSync(name === 'folder' ? writes[0] + '/part' : writes[0], name);
      return name;
    };`,
  'boss.js': `import { Pool } from 'bosswork';
    const pool = new Pool({ worker: 'worker.js', workers: 1, journal: 'j', revision: 'v1' });
    const copy = pool.addJob('copy', { reads: 'in', writes: 'out/copy' });
    pool.addJob('folder', { writes: 'out/folder' });
    pool.addJob('index', { after: [copy], identity: 'the index', revision: 'r2' });
    await pool.run();
    for await (const { id, value } of pool.map(process.argv.slice(2))) console.log(id, value);`,
  in: 'input',
};

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const root = fileURLToPath(new URL('../..', import.meta.url));
  const stored = join(root, 'test/fixtures/stored/incremental');
  // A journal names the folder of its module.
  const cwd = '/srv/batch';
  const node = (...args) => execFileSync(process.execPath, args, { cwd });
  mkdirSync(stored);
  mkdirSync(cwd);
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(root, join(cwd, 'node_modules/bosswork'));
  for (const [file, text] of Object.entries(FILES)) writeFileSync(join(cwd, file), text);
  node('boss.js', 'a', 'b', 'dropped');
  node('boss.js', 'a', 'b');
  node(join(root, 'dist/cli.js'), 'compact', 'j', '--last-run');
  // Its input is missing, so the first job fails unrun, and so does the one after it.
  rmSync(join(cwd, 'in'));
  rmSync(join(cwd, 'out/folder/part'));
  node('boss.js', 'b');
  cpSync(join(cwd, 'j'), join(stored, 'compacted.journal'));
  rmSync(cwd, { recursive: true });
}
