// Each worker opens its own database connection in setup(), uses it for all its jobs, and closes it in teardown().
//   npm install better-sqlite3
//   node examples/database-per-worker.js [FILE.db]
import { mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { isWorker, Pool } from 'bosswork';

export function setup({ workerData }) {
  const db = new Database(workerData.file, { timeout: 30_000 });
  return { db, insert: db.prepare('INSERT OR REPLACE INTO squares VALUES (?, ?, ?)') };
}

export function teardown({ db }) {
  db.close();
}

export default function store(n, job) {
  job.state.insert.run(n, n * n, process.pid);
}

if (!isWorker) {
  const file = process.argv[2] ?? join(mkdtempSync(join(tmpdir(), 'squares-')), 'squares.db');
  const db = new Database(file);
  db.pragma('journal_mode = WAL');
  db.exec('CREATE TABLE IF NOT EXISTS squares (n INTEGER PRIMARY KEY, square INTEGER, pid INTEGER)');

  const pool = new Pool({ worker: import.meta.url, workers: 3, workerData: { file } });
  for (let n = 1; n <= 1000; n++) pool.addJob(n);
  await pool.run();
  await pool.close();

  const { rows, sum, pids } = db
    .prepare('SELECT count(*) rows, sum(square) sum, count(DISTINCT pid) pids FROM squares')
    .get();
  console.log(`${rows} rows with the sum ${sum}, written over ${pids} connections`);
}
