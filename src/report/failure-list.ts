// The failures by cause. If not all fit on the page, each cause lists its first jobs, so that a rare one loses none.
import { hasData, type OutcomeLine } from '../journal/format.js';
import type { JournalReader } from '../journal/reader.js';
import { causeLineOf } from '../output/cause-line.js';
import { recordOf } from '../journal/records.js';
import { excerpt, formatCount, plural } from '../util/text.js';
import { type Cause, FailureGroups } from '../causes/failure-groups.js';
import { addFailure, failedOutputOf, type Failures } from '../journal/status.js';
import { percent } from './bar-chart.js';
import { type Content, Html, markup, note, preformatted, section } from './html.js';
import { dateTimeOf, inputOf, lengthOf, percentOf, workerOf } from './labels.js';
import { ROWS_AT_FIRST } from './search-script.js';
import { isTimed } from './time-axis.js';

const MAX_ROWS = 15_000;
const MAX_BYTES = 4_000_000;
/** The most frequent causes show the stack or stderr of their first job. */
const CAUSES_WITH_DETAIL = 30;
const DETAIL_LENGTH = 2000;
const STREAM_NAMES = { stdout: 'Stdout', stderr: 'Stderr' };
const CAUSES_EXPANDED = 5;
/** Rarer causes are behind one line. */
const CAUSES_SHOWN = 20;

interface Group {
  count: number;
  /** As bytes, since a piece of a long string would keep all of that in memory. */
  rows: Buffer[];
  detail: Content;
}

const joined = (rows: Buffer[]): Html => new Html(Buffer.concat(rows).toString());

export class FailureList implements Failures {
  withoutData = 0;
  readonly #causes = new FailureGroups();
  /** By the key of their cause. Failures past the last cause that is told apart have none. */
  readonly #groups = new Map<string | undefined, Group>();
  #rowsPerCause = MAX_ROWS;
  #rows = 0;
  #bytes = 0;

  constructor(private readonly journal: JournalReader) {}

  get causes(): Cause[] {
    return this.#causes.causes;
  }

  /** The characters shown of an input or an error. The fewer the failures, the more there is room for. */
  get #textLength(): number {
    const { failed } = this.journal.counts;
    return failed <= 500 ? 2000 : failed <= 3000 ? 500 : 200;
  }

  add(line: OutcomeLine): void {
    if (!hasData(line)) this.withoutData++;
    const key = addFailure(this.#causes, line, this.journal);
    const group = this.#groups.get(key) ?? { count: 0, rows: [], detail: this.#detailOf(line) };
    this.#groups.set(key, group);
    if (++group.count > this.#rowsPerCause) return;
    const row = Buffer.from(this.#rowOf(line).source);
    group.rows.push(row);
    this.#rows++;
    this.#bytes += row.length;
    this.#trim(MAX_BYTES);
  }

  /** Takes at most `bytes`, if that is enough for the causes without their jobs. */
  render(bytes: number): Html {
    const whole = this.#section();
    if (whole.bytes <= bytes) return whole;
    // A cause that loses rows gains a sentence that says so.
    this.#trim(Math.max(0, this.#bytes - (whole.bytes - bytes) - 200 * (this.#groups.size + 1)));
    return this.#section();
  }

  #trim(bytes: number): void {
    while (this.#bytes > bytes || this.#rows > MAX_ROWS) {
      const groups = [...this.#groups.values()];
      this.#rowsPerCause = Math.max(...groups.map(({ rows }) => rows.length)) - 1;
      for (const row of groups.flatMap(({ rows }) => rows.splice(this.#rowsPerCause))) {
        this.#rows--;
        this.#bytes -= row.length;
      }
    }
  }

  #detailOf(line: OutcomeLine): Content {
    const { record, output } = recordOf(line, this.journal.owner);
    const stream = causeLineOf(output)?.stream ?? 'stderr';
    const bytes = output?.[stream];
    const text = output ? Buffer.isBuffer(bytes) && bytes.toString().trimEnd() : record.error?.stack;
    if (typeof text !== 'string' || text === '') return undefined;
    const isCut = text.length > DETAIL_LENGTH;
    const shown = output ? text.slice(-DETAIL_LENGTH) : text.slice(0, DETAIL_LENGTH);
    return markup`<details class="detail"><summary>${output ? STREAM_NAMES[stream] : 'Stack'} of job ${line.id}
      ${isCut && ` (the ${output ? 'last' : 'first'} ${formatCount(DETAIL_LENGTH)} characters)`}</summary>${preformatted(shown)}</details>`;
  }

  /** Cells have no end tags, which HTML allows, so that more rows fit. */
  #rowOf(line: OutcomeLine): Html {
    const error = causeLineOf(failedOutputOf(line, this.journal))?.line ?? String(line.error?.message);
    const facts = [
      ...(isTimed(line) ? [dateTimeOf(line.startedAt), lengthOf(line.duration)] : []),
      workerOf(line),
      line.attempts > 1 && plural(line.attempts, 'attempt'),
    ];
    return markup`<tr><td>${line.id}
      <td>${inputOf(line, this.#textLength) ?? markup`<em>not kept</em>`}
      <td>${excerpt(error, this.#textLength)}<td>${facts.filter(Boolean).join(' · ')}`;
  }

  #cause([key, { count, rows, detail }]: [string | undefined, Group], rank: number): Html {
    const { failed } = this.journal.counts;
    const title =
      key === undefined ? 'Other causes, which are too many to tell apart' : this.#causes.causeOf(key)?.error;
    // A browser that runs scripts does not parse what is in <noscript>, so these rows cost little until they are wanted.
    const rest = rows.slice(ROWS_AT_FIRST);
    return markup`<details class="cause"${rank < CAUSES_EXPANDED && ' open'}>
      <summary><span class="number">${formatCount(count)}</span><span class="error">${title || '(no message)'}</span>
        <span class="share">${percentOf(count, failed)}<i class="failed" style="width:${percent(count / failed)}"></i></span></summary>
      <table><thead><tr><th class="id">Job<th>Input<th>Error, or last line of stderr<th>Last attempt</thead>
        <tbody>${joined(rows.slice(0, ROWS_AT_FIRST))}</tbody></table>
      <noscript data-rows="${rest.length}">${rest.length > 0 && markup`<table>${joined(rest)}</table>`}</noscript>
      <button type="button" hidden></button>
      ${note(rows.length < count && `This page holds the first ${formatCount(rows.length)} of these ${formatCount(count)} jobs.`)}
      ${rank < CAUSES_WITH_DETAIL && key !== undefined && detail}
    </details>`;
  }

  #section(): Html {
    const groups = [...this.#groups].sort(([, a], [, b]) => b.count - a.count);
    if (groups.length === 0) return markup``;
    const failed = groups.reduce((sum, [, { count }]) => sum + count, 0);
    const causes = groups.map((group, rank) => this.#cause(group, rank));
    const rarer = causes.splice(CAUSES_SHOWN);
    return section(
      'failures',
      'Failures by cause',
      note(
        'In a cause, … stands for the words that differ between its jobs.',
        `Inputs and errors are cut at ${formatCount(this.#textLength)} characters, and the search sees no further.`,
        groups.length > CAUSES_WITH_DETAIL && `Only the first ${CAUSES_WITH_DETAIL} causes show a stack or stderr.`,
      ),
      this.#rows < failed &&
        markup`<p class="notice">This page holds, and searches, ${formatCount(this.#rows)} of the ${formatCount(failed)} failed jobs: at most the first ${formatCount(this.#rowsPerCause)} of each cause. The counts include them all, and <code>bosswork results --failed</code> lists them all.</p>`,
      markup`<div class="search" hidden>
        <input type="search" aria-label="Search the failures" placeholder="Search inputs, errors, ids and hosts" spellcheck="false">
        <output data-left-out="${failed - this.#rows}"></output></div>`,
      causes,
      rarer.length > 0 &&
        markup`<details class="rarer"><summary>${plural(rarer.length, 'more cause')}</summary>${rarer}</details>`,
    );
  }
}
