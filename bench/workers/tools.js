// Real work: reads a file and passes it through one of three tools. Each is loaded by the first job that needs it.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);

const TOOLS = {
  terser: async (code) => (await require('terser').minify(code)).code,
  prettier: (code, filepath) => require('prettier').format(code, { filepath }),
  typescript: (code, fileName) =>
    require('typescript').transpileModule(code, { fileName, compilerOptions: { target: 'es2020', module: 'commonjs' } })
      .outputText,
};

export async function work({ tool, file }) {
  const code = await TOOLS[tool](readFileSync(file, 'utf8'), file);
  return { code, workerMemory: process.resourceUsage().maxRSS / 1024 };
}

export default work;
