// Runs in a service's worker: makes the process look to the module as if `node module.js` had started it.
import Module from 'node:module';
import { fileURLToPath } from 'node:url';
import { dropPrivileges } from '../../os/posix/privileges.js';
import type { Load } from '../../wire/messages.js';
import { importModule } from '../../worker/module.js';

type Compile = (this: Module, source: string, filename: string, ...rest: unknown[]) => unknown;

/** Many servers listen only `if (require.main === module)`, or if `process.argv[1]` is their file. */
export function makeMain(path: string): void {
  process.argv[1] = path;
  const prototype = Module.prototype as unknown as { _compile: Compile };
  const compile = prototype._compile;
  prototype._compile = function (source, filename, ...rest) {
    if (filename === path) Object.assign(process, { mainModule: this });
    return compile.call(this, source, filename, ...rest);
  };
}

export function loadAsMain({ module, service }: Load): Promise<Record<string, unknown>> {
  dropPrivileges(service?.user, service?.group);
  makeMain(fileURLToPath(module));
  return importModule(module);
}
