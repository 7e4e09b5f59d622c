// Draws the main races between pools, as SVG: a bar for each median, and a line for each range.
import { THREAD_PEERS } from './pools.js';
import { round } from './report.js';

const PANELS = {
  terser: 'Files through terser',
  prettier: 'Files through Prettier',
  typescript: 'Files through TypeScript',
  wide: '5 ms jobs on 64 workers',
  tiny: 'Tiny jobs',
  buffers: '1 MB buffers',
};
const [WIDTH, HEADING, LABEL, BAR, STEP] = [420, 46, 130, 215, 22];

function panel(title, entries, left, top) {
  const scale = BAR / Math.max(...entries.map(({ range }) => range[1]));
  const bars = entries.map(({ name, median, range }, i) => {
    const y = 30 + i * STEP;
    const colour = name === 'bosswork' ? '#0969da' : THREAD_PEERS.includes(name) ? '#d0d7de' : '#8c959f';
    const [from, to] = range.map((value) => (LABEL + value * scale).toFixed(1));
    return `<text x="${LABEL - 8}" y="${y + 12}" text-anchor="end">${name}</text>
<rect x="${LABEL}" y="${y}" width="${(median * scale).toFixed(1)}" height="16" fill="${colour}"/>
<path d="M${from} ${y + 8}H${to}" stroke="#1f2328"/><text x="${Number(to) + 6}" y="${y + 12}">${round(median)}</text>`;
  });
  const heading = `<text x="${LABEL}" y="18" font-weight="bold">${title}, per second</text>`;
  return `<g transform="translate(${left} ${top})">${heading}\n${bars.join('\n')}</g>`;
}

export function chart(verdicts) {
  const panels = Object.entries(PANELS).flatMap(([workload, title]) => {
    const races = verdicts.filter(
      ({ contender, figure }) => contender.workload === workload && !contender.settings && figure === 'rate',
    );
    const byName = new Map(races.flatMap(({ ours, others }) => [ours, ...others]).map((entry) => [entry.name, entry]));
    return races.length > 0 ? [[title, [...byName.values()].sort((a, b) => b.median - a.median)]] : [];
  });
  const drawn = [];
  let top = 0;
  for (let i = 0; i < panels.length; i += 2) {
    const pair = panels.slice(i, i + 2);
    drawn.push(...pair.map(([title, entries], column) => panel(title, entries, column * WIDTH, top)));
    top += HEADING + STEP * Math.max(...pair.map(([, entries]) => entries.length));
  }
  const size = `width="${2 * WIDTH}" height="${top}"`;
  return `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="12" fill="#1f2328">
<rect width="100%" height="100%" fill="#fff"/>\n${drawn.join('\n')}\n</svg>\n`;
}
