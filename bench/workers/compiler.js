// A worker that loads TypeScript's compiler before its first job.
import { createRequire } from 'node:module';

createRequire(import.meta.url)('typescript');

export { default, work } from './tools.js';
