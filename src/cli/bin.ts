#!/usr/bin/env node
// Entry point of the `bosswork` command. It checks the runtime first, because under Deno the rest fails as it loads.
import { wrongRuntime } from '../core/node-only.js';
import { useOwnDescriptors } from '../os/stdio.js';

const problem = wrongRuntime();
if (problem) {
  process.stderr.write(`${problem}\n`);
  process.exit(2);
}
// Before anything uses stdout or stderr.
useOwnDescriptors();
await import('./main.js');
