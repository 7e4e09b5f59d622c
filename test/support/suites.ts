// Declares the tests of `npm run test:integration`. Every other test belongs to `npm test`.
import { describe, inject, test } from 'vitest';
import { hasProgram } from './programs.ts';

function integrationTest(canRun) {
  const options = { meta: { integration: true }, skip: !canRun };
  const withOptions = (declare) => (name, body, timeout) =>
    declare(name, timeout ? { ...options, timeout } : options, body);
  return Object.assign(withOptions(test), {
    each: (cases) => withOptions(test.each(cases)),
    for: (cases) => withOptions(test.for(cases)),
    describe: (name, body) => describe(name, options, body),
  });
}

/** Like `test`, for a stress test or another long one. A shorter test of the same feature stays in `npm test`. */
export const slow = integrationTest(true);

/** Like `test`, for one that needs programs besides Node and the system's shells. Without them it is skipped. */
export const withPrograms = (...names) => integrationTest(inject('suite') !== 'quick' && names.every(hasProgram));

/** Like `slow`, for a test that is skipped unless a condition holds, such as being root. */
export const integrationIf = integrationTest;

/** `oneIn(n).each` is like `test.each`, for a long table. `npm test` runs its first case and every nth after that. */
export const oneIn = (n) => ({
  each: (cases) => (name, body) => cases.forEach((each, i) => (i % n === 0 ? test : slow).each([each])(name, body)),
});
