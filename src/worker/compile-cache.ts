// Runs in the worker: loads its module with Node's compile cache.
import Module from 'node:module';

interface CompileCacheApi {
  enableCompileCache(folder: string): unknown;
  flushCompileCache(): void;
}

/** Node ignores the folder if NODE_COMPILE_CACHE or NODE_DISABLE_COMPILE_CACHE is set. */
export async function withCompileCache<T>(folder: string | undefined, load: () => Promise<T>): Promise<T> {
  // Coverage is less exact for code that comes from the cache.
  if (folder === undefined || process.env.NODE_V8_COVERAGE) return load();
  const api = Module as unknown as CompileCacheApi;
  api.enableCompileCache(folder);
  const loaded = await load();
  // Node would write it at exit, when this worker's replacement has loaded already.
  api.flushCompileCache();
  return loaded;
}
