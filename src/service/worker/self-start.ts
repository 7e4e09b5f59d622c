// Runs in a service's worker: finds out whether a module starts its own default export, which must then not be called
// again. The source alone cannot tell, since the call may be conditional. V8's call counts can, but they slow loading
// down, so they are only turned on if the source suggests such a call.
import { readFileSync } from 'node:fs';
import type { Profiler } from 'node:inspector';
import type { UserFunction } from '../../worker/module.js';

const EXPORTED_NAME =
  /(?:export\s+default\s+|(?:module\.exports|exports\.default)\s*=\s*)(?:async\s+)?(?:function\s+)?([\w$]+)|\b([\w$]+)\s+as\s+default\b/g;

/** The start of an unconditional statement such as `connect().then(start)`, whose call comes after the loading. */
const TOP_LEVEL_CALLBACK = [
  /^(?!(?:if|export|module|exports|async|class|const|let|var)\b)/,
  /(?:(?=[\w$])(?:(?!=>|function\b).|\n[ \t]+(?=\.)){0,400}?\.then|setTimeout|setImmediate|process\.nextTick)\(/,
  /(?:(?:async )?\(\) => \{?\s*(?:await |void |return )?)?/,
]
  .map(({ source }) => source)
  .join('');

function sourceOf(url: string): string {
  try {
    return readFileSync(new URL(url), 'utf8');
  } catch {
    // The import reports it.
    return '';
  }
}

/** Starts counting calls. The returned function stops that, and gives the functions that have run. */
function countCalls(): () => Profiler.FunctionCoverage[] {
  const session = new (process.getBuiltinModule('node:inspector').Session)();
  // Node's own coverage is counting already, and must go on.
  const isShared = Boolean(process.env.NODE_V8_COVERAGE);
  session.connect();
  session.post('Profiler.enable');
  if (!isShared) session.post('Profiler.startPreciseCoverage', { callCount: true, detailed: false });
  return () => {
    let scripts: Profiler.ScriptCoverage[] = [];
    // A session in the same thread replies synchronously.
    session.post(isShared ? 'Profiler.getBestEffortCoverage' : 'Profiler.takePreciseCoverage', (error, reply) => {
      if (!error) scripts = (reply as { result: Profiler.ScriptCoverage[] }).result;
    });
    if (!isShared) session.disconnect();
    return scripts.flatMap(({ functions }) => functions.filter(({ ranges }) => ranges[0].count > 0));
  };
}

/** Call this before the module loads, and the returned function once afterwards. */
export function watchSelfStart(url: string): (exported: UserFunction | undefined) => boolean {
  const source = sourceOf(url);
  const names = [...source.matchAll(EXPORTED_NAME)]
    .map((match) => (match.at(1) ?? match[2]).replaceAll('$', '\\$'))
    .filter((name) => name !== 'async' && name !== 'function');
  if (names.length === 0) return () => false;
  const name = `(?<![\\w$.])(?:${names.join('|')})(?![\\w$])`;
  if (new RegExp(`${TOP_LEVEL_CALLBACK}${name}`, 'm').test(source)) return (exported) => exported?.length === 0;
  const has = (pattern: string): boolean => new RegExp(pattern).test(source);
  const isCalled = has(`(?<!function )${name}(?:\\s*\\(|\\.call\\()|(?:module\\.exports|exports\\.default)\\(`);
  const isPassed = has(`function ${name}\\s*\\(\\)|${name} = (?:async )?\\(\\)`) && has(`[(,]\\s*${name}\\s*[,)]`);
  if (!process.features.inspector || !(isCalled || isPassed)) return () => false;
  const stop = countCalls();
  return (exported) => {
    const { length } = String(exported);
    return stop().some(
      ({ functionName, ranges: [{ startOffset, endOffset }] }) =>
        functionName === exported?.name && endOffset - startOffset === length,
    );
  };
}
