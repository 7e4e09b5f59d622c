import { join } from 'node:path';
import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import { createNodeResolver, importX } from 'eslint-plugin-import-x';
import globals from 'globals';
import ts from 'typescript-eslint';

/** From the top down. A folder imports only from those after it. */
const LAYERS = [
  ...'cli batch report service remote pool display journal output jobfile commands causes'.split(' '),
  ...'files process worker os wire codec log core util'.split(' '),
];

/** Paths are resolved, so this also covers `import()`, and imports of types. */
const zones = [
  ...LAYERS.map((layer, i) => [layer, ['index.ts', 'bullmq.ts', ...LAYERS.slice(0, i)]]),
  ['pool/submit', ['pool/dispatch']],
  ['pool/dispatch', ['pool/submit']],
  ['pool/limits', ['pool/dispatch', 'pool/submit']],
  ['pool/incremental', ['pool/dispatch', 'pool/submit']],
  ['pool/queue', ['pool/incremental', 'pool/limits', 'pool/dispatch', 'pool/submit']],
].map(([target, from]) => ({ target, from, message: 'Imports run one way: see docs/architecture.md.' }));

export default defineConfig(
  { ignores: ['dist', 'test/fixtures/broken'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['**/*.{ts,mts,cts}'], extends: [ts.configs.recommended] },
  {
    files: ['src/**/*.ts'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { 'import-x': importX },
    settings: {
      'import-x/extensions': ['.ts'],
      'import-x/parsers': { '@typescript-eslint/parser': ['.ts'] },
      'import-x/resolver-next': [createNodeResolver({ extensionAlias: { '.js': ['.ts', '.js'] } })],
    },
    rules: {
      'import-x/no-cycle': ['error', { ignoreExternal: true, includeTypes: true }],
      'import-x/no-restricted-paths': ['error', { basePath: join(import.meta.dirname, 'src'), zones }],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
      'no-restricted-syntax': [
        'error',
        {
          selector: 'CallExpression[callee.name=/^(sleep|nextTurn|nextPoll)$/][arguments.length>1]',
          message: "The build's node:timers/promises takes no value and no options: see scripts/bundle.js.",
        },
      ],
      // Users' callbacks may throw anything, and it is passed on as it is.
      '@typescript-eslint/only-throw-error': ['error', { allowThrowingUnknown: true }],
    },
  },
);
