// Turns samples into verdicts, and verdicts into a Markdown table.
const MEMORY = { memory: ' MiB', workerMemory: ' MiB', rss: ' MiB', pss: ' MiB' };
const LIMITS = { unused: '%', refused: '%', calls: '', laterCalls: '' };
const OVERLOAD = { p99: ' ms', heapGrowth: '×', rssGrowth: '×' };
const UNITS = { rate: '/s', seconds: ' s', micros: ' µs', errors: '', ...MEMORY, ...LIMITS, ...OVERLOAD };

export const round = (value) => value.toLocaleString('en', { maximumSignificantDigits: 3 });

const ascending = (numbers) => numbers.toSorted((a, b) => a - b);

function medianOf(numbers) {
  const sorted = ascending(numbers);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

function summarise(contender, samples, figure) {
  const rounds = samples.map((sample) => sample[figure]);
  const sorted = ascending(rounds);
  const median = medianOf(rounds);
  return {
    name: contender.pool,
    rounds,
    median,
    range: [sorted[0], sorted.at(-1)],
    text: `${round(median)}${UNITS[figure]} (${round(sorted[0])}–${round(sorted.at(-1))})`,
  };
}

export function judge(row, samplesOf) {
  const { contender, rivals, figure, lower, target, within } = row;
  const [ours, ...others] = [contender, ...rivals].map((each) => summarise(each, samplesOf(each), figure));
  const [best] = others.toSorted((a, b) => (lower ? a.median - b.median : b.median - a.median));
  // Round by round, since the machine's speed drifts between rounds far more than within one.
  const ratio = best && medianOf(ours.rounds.map((value, i) => value / best.rounds[i]));
  const checks = [];
  if (target) checks.push(lower ? ratio <= target : ratio >= target);
  if (within !== undefined) checks.push(ours.median <= within);
  return { ...row, ours, others, best, ratio, met: checks.length > 0 ? checks.every(Boolean) : undefined };
}

export function table(verdicts) {
  const lines = verdicts.map(({ work, ours, best, ratio, target, within, lower, figure, met }) => {
    const bounds = [
      target && `${lower ? '≤' : '≥'} ${target}×`,
      within !== undefined && `≤ ${within}${UNITS[figure]}`,
    ].filter(Boolean);
    const goal = `${bounds.join(', ')}${met === false ? ', **missed**' : ''}`;
    const against = best ? `${best.name}: ${best.text} | ${Number.isFinite(ratio) ? `${ratio.toFixed(2)}×` : ''}` : '|';
    return `| ${work} | ${ours.text} | ${against} | ${goal} | ${ours.rounds.length} |`;
  });
  return ['| Work | bosswork | Compared with | Ratio | Target | Rounds |', '|---|---|---|---|---|---|', ...lines].join(
    '\n',
  );
}
