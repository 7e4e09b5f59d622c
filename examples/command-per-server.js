// Runs an external command for each server. On a timeout, the command is killed along with its worker.
//   node examples/command-per-server.js [SERVER...]
// The command only echoes here. A real one is ['ssh', '-o', 'BatchMode=yes', '--', server, 'uptime'].
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { isWorker, Pool } from 'bosswork';

export default async function check(server, job) {
  // An array of arguments and no shell, so a server's name is never read as code.
  const [command, ...args] = ['printf', 'checked %s', server];
  const { stdout } = await promisify(execFile)(command, args, { signal: job.signal });
  return stdout;
}

if (!isWorker) {
  const servers = process.argv.length > 2 ? process.argv.slice(2) : ['web1', 'web2', 'db1'];
  const pool = new Pool({ worker: import.meta.url, workers: 4, timeout: 10_000 });
  for await (const { data, value, error } of pool.map(servers)) console.log(`${data}: ${value ?? error.message}`);
}
