// Extracts code from the docs. A block of JavaScript starts with its file's name, and a comment after a
// `console.log` is a line that it prints.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../support/helpers.ts';

export const read = (page) => readFileSync(join(ROOT, page), 'utf8');

export const blocksOf = (page, language) =>
  [...read(page).matchAll(new RegExp(`^\`\`\`${language}\n([^]*?)^\`\`\``, 'gm'))].map(([, code]) => code);

export const filesOf = (page) =>
  Object.fromEntries(blocksOf(page, 'js').map((code) => [/^\/\/ (\S+)\n/.exec(code)[1], code]));

export const promisedLines = (source) => [...source.matchAll(/console\.log\(.* \/\/ (.*)/g)].map(([, line]) => line);
