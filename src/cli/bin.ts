#!/usr/bin/env node
// Entry point of the `bosswork` command. It checks the runtime first, because under Deno the rest fails as it loads.
import { wrongRuntime } from '../core/node-only.js';

const problem = wrongRuntime();
if (problem) {
  process.stderr.write(`${problem}\n`);
  process.exit(2);
}
await import('./main.js');
