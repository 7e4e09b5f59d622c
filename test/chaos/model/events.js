// The boss and its workers append what they do to one file, whose lines are then in the order that things happened.
import { openSync, readFileSync, writeSync } from 'node:fs';

export function eventWriter(file) {
  const descriptor = openSync(file, 'a');
  return (type, fields) => {
    const at = Number(process.hrtime.bigint() / 1000n) / 1000;
    // The newline comes first, so that a write which SIGKILL cuts short spoils no other line.
    writeSync(descriptor, `\n${JSON.stringify({ type, ...fields, at })}\t`);
  };
}

export const readEvents = (file) =>
  readFileSync(file, 'utf8')
    .split('\n')
    .filter((line) => line.endsWith('\t'))
    .map((line, index) => ({ ...JSON.parse(line), index }));
