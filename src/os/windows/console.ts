// Runs in the worker: Ctrl-C and Ctrl-Break reach every process on the console, but only the boss may act on them.
import { api, checked } from './api.js';

export function ignoreConsoleKeys(): void {
  // Unlike a listener, this is inherited, so the programs that a job starts can finish too.
  checked('SetConsoleCtrlHandler', api().SetConsoleCtrlHandler(null, 1));
  // Ctrl-Break cannot be ignored in that way.
  process.on('SIGBREAK', () => undefined);
}
