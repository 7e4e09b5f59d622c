// Divides the library so that `import 'bosswork'` loads only the pool, from one file. The rest, and the command, load on
// demand and use the pool's own modules: a second copy would have other error classes and another reaper.
import { readFileSync } from 'node:fs';
import { join, relative, resolve } from 'node:path';
import { build } from 'esbuild';

const INDEX = 'src/index.ts';
const SERVE = 'src/service/serve.ts';
const SERVE_FILE = 'bosswork-serve.cjs';

const sourceOf = ({ resolveDir, path }) => relative('.', join(resolveDir, path)).replace(/\.js$/, '.ts');

/** A plugin that decides on the imports between source files. `decide` gets the imported file's path from the root. */
const redirect = (name, decide) => ({
  name,
  setup: (build) =>
    build.onResolve({ filter: /^\..*\.js$/ }, (args) => decide(sourceOf(args).replaceAll('\\', '/'), args)),
});

const bundleWith = (options, ...plugins) =>
  build({ ...options, plugins: [...plugins, ...options.plugins], metafile: true });

/** The source files that the index imports statically, apart from the services. */
async function poolSources(options) {
  const onlyPool = redirect('only-pool', (source, { kind }) =>
    source === SERVE || kind === 'dynamic-import' ? { external: true } : undefined,
  );
  const { metafile } = await bundleWith({ ...options, entryPoints: [INDEX], write: false }, onlyPool);
  return new Set(Object.keys(metafile.inputs));
}

/**
 * `serve()` returns its handle and throws at once, so it cannot wait for an `import()`. Its code becomes a CommonJS file
 * that exports a function of the pool's modules. Returns the paths of those that it needs.
 */
async function bundleServe(options, pool) {
  const needed = new Set();
  const fromPool = redirect('from-pool', (source) => {
    if (!pool.has(source)) return undefined;
    needed.add(source);
    return { path: source, external: true };
  });
  await bundleWith(
    {
      ...options,
      entryPoints: [SERVE],
      format: 'cjs',
      outdir: undefined,
      outfile: `dist/${SERVE_FILE}`,
      banner: { js: `'use strict';\nmodule.exports = (require) => {\nconst module = {};` },
      footer: { js: 'return module.exports;\n};' },
    },
    fromPool,
  );
  return [...needed].sort();
}

/** Replaces `serve()` with a function that loads it. */
const serveOnDemand = (needed) => ({
  name: 'serve-on-demand',
  setup(build) {
    redirect('', (source) => (source === SERVE ? { path: 'serve', namespace: 'generated' } : undefined)).setup(build);
    build.onLoad({ filter: /./, namespace: 'generated' }, () => ({
      contents: `import { loadPackage } from './src/core/installation.ts';
        import { requireNode } from './src/core/node-only.ts';
        ${needed.map((source, i) => `import * as shared${i} from './${source}';`).join('\n')}
        let services;
        export function serve(options) {
          // Before any file is read, which Deno would refuse with a less helpful message.
          if (options?.workers !== 0) requireNode();
          const modules = { ${needed.map((source, i) => `'${source}': shared${i}`).join()} };
          services ??= loadPackage('./${SERVE_FILE}')((source) => modules[source]);
          return services.serve(options);
        }`,
      resolveDir: '.',
    }));
  },
});

/** esbuild makes a chunk for each set of entries that share code. If all of them import the whole pool, it stays whole. */
const wholePool = (pool) => ({
  name: 'whole-pool',
  setup: (build) =>
    build.onLoad({ filter: /\.ts$/, namespace: 'file' }, ({ path }) =>
      pool.has(relative('.', path).replaceAll('\\', '/'))
        ? undefined
        : { contents: `${readFileSync(path, 'utf8')}\nimport ${JSON.stringify(resolve(INDEX))};`, loader: 'ts' },
    ),
});

export async function bundleLibrary(options, entryPoints) {
  const pool = await poolSources(options);
  const needed = await bundleServe(options, pool);
  const library = { ...options, entryPoints, splitting: true, chunkNames: '[name]-[hash]' };
  await bundleWith(library, serveOnDemand(needed), wholePool(pool));
}
