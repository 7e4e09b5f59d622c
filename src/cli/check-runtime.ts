// The command's first import, because under Deno the others fail as they load, for lack of permissions.
import { wrongRuntime } from '../core/node-only.js';

const problem = wrongRuntime();
if (problem) {
  process.stderr.write(`${problem}\n`);
  process.exit(2);
}
