import { join } from 'node:path';
import { defineConfig } from 'vitest/config';
import config from './vitest.config.js';

const preload = join(import.meta.dirname, 'test/support/as-macos.cjs');

// For scripts/test-as-macos.sh.
export default defineConfig({
  test: {
    ...config.test,
    include: [
      'test/shell/*.test.ts',
      'test/process/descendants.test.ts',
      'test/jobfile/sources.test.ts',
      'test/cli/memfree.test.ts',
    ],
    // These test only the text of templates.
    exclude: ['test/shell/{literal,bash-syntax,old-bash}.test.ts'],
    setupFiles: [preload, ...config.test.setupFiles],
    env: { NODE_OPTIONS: `--require ${JSON.stringify(preload)}` },
    typecheck: { enabled: false },
  },
});
