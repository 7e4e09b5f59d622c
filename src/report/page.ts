// Puts the page together. Its policy lets it load nothing, and run no script but its own.
import { createHash } from 'node:crypto';
import { basename } from 'node:path';
import { ownVersion } from '../core/installation.js';
import { formatCount } from '../util/text.js';
import type { Batch } from './batch.js';
import { type Content, Html, markup, note } from './html.js';
import { dateTimeOf } from './labels.js';
import { overviewOf, runningJobsOf } from './overview.js';
import { SEARCH_SCRIPT } from './search-script.js';
import { STYLE } from './style.js';

/** The failures get what the other sections leave of this. */
const MAX_BYTES = 4_500_000;

export function pageOf(batch: Batch): string {
  const { journal, status, failures, durations, charts } = batch;
  const hash = createHash('sha256').update(SEARCH_SCRIPT).digest('base64');
  const policy = `default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-${hash}'; base-uri 'none'; form-action 'none'`;
  const above = [overviewOf(batch), runningJobsOf(status), charts?.overTime.render(), charts?.workers.render()];
  const below = charts && [durations.renderSpread(), durations.renderSlowest()];
  const footer = note(
    'Each job appears once, with its last attempt: the charts do not show earlier attempts, or failures that a later run has repeated.',
    `Times are in the time zone ${Intl.DateTimeFormat().resolvedOptions().timeZone ?? 'of the machine'}.`,
    `Written by bosswork ${ownVersion()} at ${dateTimeOf(Date.now())}.`,
  );

  const pageWith = (failureList: Content, hasSearch: boolean): Html => markup`<!doctype html><html lang="en"><head>
    <meta charset="utf-8">
    <meta http-equiv="Content-Security-Policy" content="${policy}">
    <meta name="viewport" content="width=device-width, initial-scale=1">
    <title>${basename(journal.path)}: ${status.state}, ${formatCount(status.done)} done, ${formatCount(status.failed)} failed</title>
    <style>${new Html(STYLE)}</style></head>
    <body><main${charts?.workers.hasHosts && markup` class="hosts"`}>${above}${failureList}${below}<footer>${footer}</footer></main>
    ${hasSearch && markup`<script type="module">${new Html(SEARCH_SCRIPT)}</script>`}</body></html>`;

  const failureList = failures.render(MAX_BYTES - pageWith(undefined, true).bytes);
  return `${pageWith(failureList, failureList.bytes > 0).source}\n`;
}
