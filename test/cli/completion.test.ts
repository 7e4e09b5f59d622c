// Presses Tab in the real shells.
import { execFileSync } from 'node:child_process';
import { chmodSync } from 'node:fs';
import { expect, test } from 'vitest';
import { cleanups, cli, folder, readLines, until } from '../support/helpers.ts';
import { withPrograms } from '../support/suites.ts';

const SHELLS = [
  ['bash', 'bash --norc', 'source _bosswork'],
  ['zsh', 'zsh -f', 'autoload compinit; compinit -u -D; source _bosswork'],
  ['zsh', 'zsh -f', 'fpath=($PWD $fpath); autoload compinit; compinit -u -D'],
];
const COMPLETED = {
  ru: 'run',
  'run --line-b': 'run --line-buffer',
  'run -k --format ya': 'run -k --format yaml',
  'run --format=ya': 'run --format=yaml',
  'run -w han': 'run -w handler.js',
  'run -k jo': 'run -k jobs.csv',
  'ctl upg': 'ctl upgrade',
  'serve --pid-f': /^serve --pid-file=?$/,
  'completion z': 'completion zsh',
};

withPrograms('zsh', 'tmux').describe('completion', () => {
  test.each(SHELLS)('in %s, started as %s, after %s', async (name, shell, load) => {
    const _bosswork = (await cli(['completion', name]).ended).stdout;
    const path = folder({
      _bosswork,
      'jobs.csv': '',
      'handler.js': '',
      'bin/bosswork': '#!/bin/sh\necho "$*" >> typed\n',
    });
    chmodSync(path('bin/bosswork'), 0o755);
    const tmux = (...args) => execFileSync('tmux', ['-S', path('tmux'), '-f', '/dev/null', ...args], { cwd: path() });
    tmux('new-session', '-d', `env HOME=${path()} HISTFILE= ${shell}`);
    cleanups.push(() => tmux('kill-server'));
    tmux('send-keys', `PATH=$PWD/bin:$PATH; ${load}; bosswork ready`, 'Enter');
    for (const [i, typed] of Object.keys(COMPLETED).entries()) {
      await until(() => readLines(path('typed')).length > i);
      tmux('send-keys', `bosswork ${typed}`, 'Tab', 'Enter');
    }
    await until(() => readLines(path('typed')).length > Object.keys(COMPLETED).length);
    const expected = Object.values(COMPLETED).map((each) =>
      each instanceof RegExp ? expect.stringMatching(each) : each,
    );
    expect(readLines(path('typed')).slice(1)).toEqual(expected);
  });
});
