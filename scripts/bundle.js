// Builds dist/: bundles src/ with source maps, and keeps the public declarations that tsc has emitted.
import { chmodSync, cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { decode, encode } from '@jridgewell/sourcemap-codec';
import { build } from 'esbuild';
import { convertPackages } from './esm-packages.js';
import { bundleLibrary } from './library-parts.js';

const LIBRARY = ['index', 'bullmq'];

/** Importing one of Node's modules runs all of its lazy getters, and so loads much that is never used. */
const lazyBuiltins = {
  name: 'lazy-builtins',
  setup(build) {
    build.onResolve({ filter: /^node:/ }, ({ path, kind }) =>
      kind === 'import-statement' ? { path, namespace: 'builtin' } : undefined,
    );
    // Marked pure, so that only the names in use stay.
    build.onLoad({ filter: /./, namespace: 'builtin' }, ({ path }) => ({
      contents: [
        'const pick = (name) => whole[name];',
        `const whole = /* @__PURE__ */ process.getBuiltinModule('${path}');`,
        'export default whole;',
        ...Object.keys(process.getBuiltinModule(path)).map(
          (name) => `export const ${name} = /* @__PURE__ */ pick('${name}');`,
        ),
      ].join('\n'),
    }));
  },
};

const REAL_TIMERS = 'src/util/real-timers.ts';

/** Fake timers replace this module's functions too. */
const realTimerPromises = {
  name: 'real-timer-promises',
  setup(build) {
    build.onResolve({ filter: /^node:timers\/promises$/ }, ({ path }) => ({ path, namespace: 'builtin' }));
    build.onLoad({ filter: /^node:timers\/promises$/, namespace: 'builtin' }, () => ({
      contents: `import * as real from './${REAL_TIMERS}';
        export const setTimeout = (delay) => new Promise((resolve) => real.setTimeout(resolve, delay));
        export const setImmediate = () => new Promise((resolve) => real.setImmediate(resolve));`,
      resolveDir: '.',
    }));
  },
};

/**
 * Keeps only the file and the line in each map, which is a quarter of its size. The sources are marked as empty,
 * because the package has no src/, and tools warn of a source that is neither a file nor in the map.
 */
function shrinkMaps() {
  const startsLine = ([, source, line], i, segments) => source !== segments[i - 1]?.[1] || line !== segments[i - 1][2];
  for (const name of readdirSync('dist').filter((each) => each.endsWith('.map'))) {
    const map = JSON.parse(readFileSync(join('dist', name), 'utf8'));
    map.mappings = encode(decode(map.mappings).map((segments) => segments.filter(startsLine)));
    map.sourcesContent = map.sources.map(() => '');
    writeFileSync(join('dist', name), JSON.stringify(map));
  }
}

/** Loading modules one by one would make a worker start 50% slower. */
async function bundleCode() {
  const base = { bundle: true, platform: 'node', target: 'node20', inject: [REAL_TIMERS], logLevel: 'warning' };
  const common = {
    ...base,
    format: 'esm',
    packages: 'external',
    plugins: [realTimerPromises, lazyBuiltins],
    define: {
      BUILT_VERSION: JSON.stringify(JSON.parse(readFileSync('package.json', 'utf8')).version),
      IS_COMMONJS: 'false',
    },
    outdir: 'dist',
    // In files of their own, which Node reads only when asked to.
    sourcemap: true,
    sourcesContent: false,
  };
  const workers = { 'bosswork-worker': 'src/worker/main.ts', 'bosswork-service': 'src/service/worker/main.ts' };
  await build({
    ...common,
    external: ['./main.js'],
    entryPoints: {
      cli: 'src/cli/bin.ts',
      'bosswork-progress': 'src/display/script-display.ts',
      'bosswork-reaper': 'src/os/posix/reaper-main.ts',
      ...workers,
    },
  });
  await bundleLibrary(common, {
    ...Object.fromEntries(LIBRARY.map((name) => [name, `src/${name}.ts`])),
    main: 'src/cli/main.ts',
  });
  // For Jest, which cannot require an ES module. Node and bundlers take the files above for `require` too.
  await build({
    ...common,
    stdin: {
      contents: LIBRARY.map((name) => `export * as ${name} from './src/${name}.ts';`).join(''),
      resolveDir: '.',
    },
    format: 'cjs',
    outdir: undefined,
    outfile: 'dist/cjs/library.js',
    sourcemap: false,
    define: { ...common.define, 'import.meta.url': 'OWN_URL', IS_COMMONJS: 'true' },
    banner: { js: `'use strict';\nconst OWN_URL = require('node:url').pathToFileURL(__filename).href;` },
  });
  await convertPackages(base);
  shrinkMaps();
  chmodSync('dist/cli.js', 0o755);
}

/** Keeps the declarations that the public API references. They stand in cjs/, since only `import` can use both kinds. */
function pickDeclarations() {
  const needed = new Set(LIBRARY.map((name) => `${name}.d.ts`));
  for (const file of needed) {
    const code = readFileSync(join('dist/all', file), 'utf8').replace(/\/\*[^]*?\*\//g, '');
    const imports = code.matchAll(/(?:from |import\()['"](\.[^'"]*)\.js['"]/g);
    for (const [, path] of imports) needed.add(join(dirname(file), `${path}.d.ts`));
    cpSync(join('dist/all', file), join('dist/cjs', file));
  }
  for (const name of LIBRARY) writeFileSync(`dist/${name}.d.ts`, `export * from './cjs/${name}.js';\n`);
  rmSync('dist/all', { recursive: true });
}

export async function bundle() {
  await bundleCode();
  pickDeclarations();
  writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
  for (const name of LIBRARY)
    writeFileSync(`dist/cjs/${name}.js`, `module.exports = require('./library.js').${name};\n`);
}
