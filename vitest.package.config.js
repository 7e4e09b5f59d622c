import { defineConfig } from 'vitest/config';

// These need the npm registry, so they are no part of `npm test`.
export default defineConfig({
  test: {
    include: ['test/package/*.check.ts'],
    setupFiles: ['test/package/teardown.ts'],
    testTimeout: 900_000,
    maxWorkers: 2,
  },
});
