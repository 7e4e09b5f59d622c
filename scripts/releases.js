// The released commits, and where test-release.js departs from their tests.
//
// `leftOut` has a pattern for files or test names, and the reason. Any test that calls a name imported from src/ is left
// out too, at the point where it does. The `*.check.*` files, which pack the sources or need Windows, do not run.
//
// `updated` has expectations that are out of date: the file, the old text and the new. Replacing them lets the rest of
// each test run. Only a reworded message belongs there, a refused call that now works, or a corrected wrong result.
// Anything else breaks a released program.

const LEFT_OUT_OF_ALL = [
  [/the reaper for .* kills only the groups|where the bytes are cut/, 'runs a module in src/'],
  [/the chaos run catches/, 'patches the text of a file in dist/'],
  [/every (link|flag) of /, "checks that commit's docs, not the product"],
];

export const RELEASES = {
  d5ead69: {
    leftOut: [
      ...LEFT_OUT_OF_ALL,
      [/^test\/wire\/|^test\/log\/|backlog\.test|envelope\.test/, 'tests only modules in src/'],
      [/database-per-worker/, 'the example needs better-sqlite3, which is no longer installed'],
    ],
    updated: [
      ['cli/run', `open 'a.txt'"`, `open '…'"`],
      ['cli/run', 'Run them apart', 'Run them separately'],
      [
        'jobfile/tables',
        'toContain(`--delimiter`)',
        `toContain(cause.source === 'two rows' ? '--header' : '--delimiter')`,
      ],
      ['jobfile/values', String.raw`jq '\.jobs'`, '--pick jobs'],
      ['jobfile/values', String.raw`jq '\.urls'`, '--pick urls'],
      ['pool/journal', 'again to go on.', 'again to resume.'],
      ['service/command', '--pid-file FILE or --control SOCKET', '--pid-file FILE, --control SOCKET'],
      ['remote/faults', 'could not be recalled', 'could not be cancelled'],
      ['remote/pool', ':${port}.`', ':${port}. Check the address, and that Redis is running there.`'],
      // These were refused, and now work: the option `concurrency`, and a bundle that can find bosswork in node_modules.
      ['pool/options', "concurrency: 3 })).toThrow('Did you mean `workers`?')", 'concurrency: 3 })).not.toThrow()'],
      ['process/starting', `.stderr).toContain('Mark bosswork external')`, '.code).toBe(0)'],

      // No expectation: the test compares the journal before and after, so it must wait for the run's last write.
      [
        'pool/journal',
        "existsSync(path('log')));\n\n    const before",
        `existsSync(path('log')) && readFileSync(path('j'), 'utf8').includes('"counted"'));\n\n    const before`,
      ],
    ],
  },
  '20ff848': {
    leftOut: [...LEFT_OUT_OF_ALL],
    updated: [],
  },
};
