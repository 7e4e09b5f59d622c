import { defineConfig, mergeConfig } from 'vitest/config';

// On its own this runs both suites, so `npx vitest run FILE` runs every test of a file.
const config = defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    setupFiles: ['test/support/teardown.ts'],
    testTimeout: 120_000,
    hookTimeout: 60_000,
    // The tests wait for much of their time, so two cores keep up with more than two of them.
    maxWorkers: 4,
    // The tests run the built package as users do, untouched by Vite.
    server: { deps: { external: [/\/dist\//, /\/fixtures\//] } },
    typecheck: { enabled: true, include: ['test/**/*.test-d.ts'], tsconfig: 'test/types/tsconfig.json' },
  },
});
export default config;

/** `passWithNoTests` lets a file have no test in a suite. A whole run with none, as after a wrong filter, must fail. */
const failWithNoTests = {
  name: 'fail-with-no-tests',
  configureVitest({ vitest }) {
    const onTestRunEnd = (files) => {
      if (files.some((file) => [...file.children.allTests()].some((test) => test.result().state !== 'skipped'))) return;
      console.error('No test of this suite matches the filter.');
      process.once('exit', () => (process.exitCode = 1));
    };
    vitest.config.reporters.push({ onTestRunEnd });
  },
};

/** The config of one suite. Both load every file, so no test can be left out of both. */
export const configOf = (suite) =>
  mergeConfig(config, {
    plugins: [failWithNoTests],
    test: {
      provide: { suite },
      setupFiles: ['test/support/select-suite.ts'],
      passWithNoTests: true,
      typecheck: { enabled: suite === 'quick' },
    },
  });
