// A chart of done and failed jobs in columns. Its bars are SVG that stretches, and its labels are HTML that does not.
import { formatCount } from '../util/text.js';
import { type Content, type Html, markup } from './html.js';

export interface Column {
  label: string;
  done: number;
  failed: number;
}

export interface Tick {
  /** From 0 to 1. */
  at: number;
  label: string;
  below?: string;
}

const HEIGHT = 100;
/** One job among a million is still seen. */
const LOWEST_BAR = 1.2;

export const rounded = (value: number): number => Math.round(value * 1000) / 1000;
export const percent = (share: number): string => `${rounded(share * 100)}%`;

const LEGEND = markup`<p class="legend"><span><i class="done"></i>done</span><span><i class="failed"></i>failed</span></p>`;

/** `screen` is the width at which they are shown. */
export const axisLabels = (ticks: Tick[], screen: 'wide' | 'narrow'): Html =>
  markup`<div class="ticks ${screen}${ticks.some(({ below }) => below) && ' dated'}">${ticks.map(
    ({ at, label, below }) => markup`<span style="left:${percent(at)}">${label}${below && markup`<br>${below}`}</span>`,
  )}</div>`;

/** Round counts from 0, of which the last is at least `highest`. */
function gridUpTo(highest: number): number[] {
  const power = 10 ** Math.max(0, Math.floor(Math.log10(highest / 4)));
  const step = [1, 2, 5, 10].map((each) => each * power).find((each) => each * 4 >= highest) as number;
  return Array.from({ length: Math.ceil(highest / step) + 1 }, (_, i) => i * step);
}

function bar({ label, done, failed }: Column, x: number, top: number): Content {
  if (done + failed === 0) return undefined;
  const [doneHeight, failedHeight] = [done, failed].map(
    (count) => count && Math.max(LOWEST_BAR, (count / top) * HEIGHT),
  );
  const part = (status: string, base: number, height: number): Content =>
    height > 0 &&
    markup`<rect class="${status}" x="${x + 0.08}" y="${rounded(HEIGHT - base - height)}" width=".84" height="${rounded(height)}"/>`;
  return markup`<g><title>${label}: ${formatCount(done)} done, ${formatCount(failed)} failed</title>
    <rect class="hover" x="${x}" width="1" height="${HEIGHT}"/>
    ${part('failed', 0, failedHeight)}${part('done', failedHeight, doneHeight)}</g>`;
}

export function barChart(name: string, columns: Column[], labels: Html, overlay?: Content): Html {
  const grid = gridUpTo(Math.max(...columns.map(({ done, failed }) => done + failed)));
  const top = grid[grid.length - 1];
  return markup`<div class="chart">
    <div class="plot">
      ${grid.map((count) => markup`<div class="grid" style="bottom:${percent(count / top)}"><span>${formatCount(count)}</span></div>`)}
      <svg role="img" aria-label="${name}" viewBox="0 0 ${columns.length} ${HEIGHT}" preserveAspectRatio="none">
        ${columns.map((column, x) => bar(column, x, top))}
      </svg>
      ${overlay}
    </div>
    ${labels}${LEGEND}
  </div>`;
}
