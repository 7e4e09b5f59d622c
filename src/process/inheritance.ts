// What a worker inherits of the way that the boss was started.

/** Flags that would make a worker rerun the boss, or fight it for a port. */
const BOSS_ONLY =
  /^(-[epi]|-pe|--(eval|print|interactive|input-type|run|inspect|debug|watch|test|experimental-test)\b.*)$/;

export function inheritedExecArgv(execArgv: string[]): string[] {
  let dropping = false;
  return execArgv.filter((arg) => {
    // An argument with no dash is the value of the flag before it.
    if (arg.startsWith('-')) dropping = BOSS_ONLY.test(arg.split('=', 1)[0]);
    return !dropping;
  });
}

export function inheritedEnv(env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  const inherited = { ...env };
  delete inherited.WATCH_REPORT_DEPENDENCIES;
  delete inherited.NODE_TEST_CONTEXT;
  if (env.NODE_OPTIONS)
    inherited.NODE_OPTIONS = env.NODE_OPTIONS.replace(/(^|\s)--inspect(-brk|-wait)?(=\S*)?(?=\s|$)/g, '');
  return inherited;
}
