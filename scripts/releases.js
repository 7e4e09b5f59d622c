// The released commits, and where test-release.js departs from their tests.
//
// `leftOut` has a pattern for files or test names, and the reason. Any test that calls a name imported from src/ is left
// out too, at the point where it does. The `*.check.*` files, which pack the sources or need Windows, do not run.
//
// `updated` has expectations that are out of date: the file, the old text and the new. Replacing them lets the rest of
// each test run. Only a reworded message belongs there, a refused call that now works, a corrected wrong result, or a
// field or warning that is new. Anything else breaks a released program.

const LEFT_OUT_OF_ALL = [
  [/the reaper for .* kills only the groups|where the bytes are cut/, 'runs a module in src/'],
  [/the chaos run catches/, 'patches the text of a file in dist/'],
  [/every (link|flag) of /, "checks that commit's docs, not the product"],
];

const UPDATED_IN_ALL = [
  // New fields.
  [
    'cli/run',
    'attempts: 2,\n    },',
    "attempts: 2,\nearlierErrors: [expect.objectContaining({ message: 'no luck' })] },",
  ],
  ['pool/workers', 'const zero = { p50: 0,', 'const zero = { count: 0, mean: 0, p50: 0,'],
  ['pool/workers', 'workersStarted: 0,', 'workersStarted: 0, aborted: 0, utilization: 0,'],
  // `$$` was the pid of the shell that many jobs share, so they overwrote each other's files. That shell leads the group.
  ['shell/commands', ': {}; echo $$', ': {}; ps -o pgid= -p $$'],
];

/** Code that takes a new warning, which starts with these words, out of a process's output. */
const withoutWarning = (start) => String.raw`.replace(/\(node:\d+\) BossworkWarning: ${start}.*\n\(Use .*\n/g, '')`;

export const RELEASES = {
  d5ead69: {
    leftOut: [
      ...LEFT_OUT_OF_ALL,
      [/^test\/wire\/|^test\/log\/|backlog\.test|envelope\.test/, 'tests only modules in src/'],
      [/database-per-worker/, 'the example needs better-sqlite3, which is no longer installed'],
    ],
    updated: [
      ...UPDATED_IN_ALL,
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
    leftOut: [
      ...LEFT_OUT_OF_ALL,
      [/^test\/wire\/|backlog\.test|journal\/index\.test|the common text is true/, 'tests only modules in src/'],
      [
        /flags of every subcommand|its flags is documented|the API page|troubleshooting page|the architecture names/,
        "checks that commit's docs, not the product",
      ],
      [/loads (the pool from )?one file|the line in src|whose sources exist/, "names that commit's source files"],
      [/prefetched|number to prefetch|inlines less/, 'tests a speed-up that is gone, and was no part of the interface'],
    ],
    updated: [
      ...UPDATED_IN_ALL,
      ['cli/flag-names', 'name goes in `queue` (--queue-name)', 'name goes in --queue-name'],
      ['process/typescript', 'Use that module to resume, or name another file', 'or name another file'],
      // These files were refused. They are now read as Windows-1252, with a warning that names --encoding.
      [
        'jobfile/bytes',
        "expect(await refusalOf('t.txt', iconv.encode(`${before}${text}\\n`, encoding))).toContain('--encoding');",
        `const warning = new Promise((resolve) => process.once('warning', resolve));
        await collect(readJobs(saved('t.txt', iconv.encode(before + text, encoding))));
        expect((await warning).message).toContain('--encoding');`,
      ],
      // A new field, and two new warnings.
      ['remote/connection', 'stopping: false, running: 2,', 'stopping: false, idle: false, running: 2,'],
      [
        'journal/journal-fingerprints',
        'expect(stderr).toBe',
        `expect(stderr${withoutWarning('None of the saved')}).toBe`,
      ],
      [
        'chaos/model/run.js',
        "readFileSync(output, 'utf8'), ''",
        `readFileSync(output, 'utf8')${withoutWarning('The worker data')}, ''`,
      ],
    ],
  },
};
