// Converts the dependencies that are ES modules only to CommonJS, which Jest needs, each with its licences.
import { appendFileSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';

function licenceOf(folder) {
  const { name, version } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const file = readdirSync(folder).find((each) => /^licen[cs]e/i.test(each));
  return `\n/*! ${name} ${version}\n\n${readFileSync(join(folder, file), 'utf8').replaceAll('*/', '* /')}*/\n`;
}

export async function convertPackages(options) {
  for (const name of ['p-queue', 'saxen', 'superjson']) {
    const outfile = `dist/packages/${name}.cjs`;
    const { metafile } = await build({ ...options, entryPoints: [name], format: 'cjs', outfile, metafile: true });
    const folders = Object.keys(metafile.inputs).flatMap((path) => /^.*node_modules\/[^/]+/.exec(path) ?? []);
    for (const folder of new Set(folders)) appendFileSync(outfile, licenceOf(folder));
  }
}
