export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** A figure's medians, offthread's ratio to the best peer (above 1 is better), and how it stands to its goals. */
export function judge({ unit, samples, failures, peers, target, aim, unavailable }) {
  const medians = Object.fromEntries(Object.entries(samples).map(([name, list]) => [name, median(list)]));
  const own = medians.offthread;
  const ratioTo = (name) => (unit.endsWith('/s') ? own / medians[name] : medians[name] / own);
  // With a peer missing, the best of the rest could flatter offthread.
  const isComparable = peers.length > 0 && ['offthread', ...peers].every((name) => name in medians);
  const best = isComparable ? peers.reduce((a, b) => (ratioTo(b) < ratioTo(a) ? b : a)) : undefined;
  const ratio = best && ratioTo(best);

  const stands = (goal) => {
    if (goal === undefined) return undefined;
    const margin = 'under' in goal ? goal.under - own : ratioTo(goal.of ?? best) - goal.ratio;
    if (Number.isNaN(margin)) return undefined;
    return margin >= 0 ? 'met' : 'missed';
  };
  const verdict = unavailable ? 'unavailable' : 'offthread' in failures ? 'failed' : stands(target);
  return { medians, best, ratio, verdict, aimVerdict: stands(aim) };
}

/** One sentence on the geometric mean of the ratios of the figures that count in it, or none if no figure does. */
export function describeMean(figures) {
  const ratios = figures.flatMap((figure) => (figure.inMean && judge(figure).ratio) || []);
  if (ratios.length === 0) return [];
  const mean = Math.exp(ratios.reduce((sum, ratio) => sum + Math.log(ratio), 0) / ratios.length);
  return [`Geometric mean of ${ratios.length} values: ${formatRatio(mean)} the best peer.`];
}

export function formatNumber(value) {
  return value.toLocaleString('en-US', { maximumSignificantDigits: 3 });
}

export function formatRatio(ratio) {
  return `${ratio.toFixed(ratio < 2 ? 2 : 1)}×`;
}

/** For example "10×: met" or "under 20 ns: missed". */
export function formatGoal(goal, unit, verdict) {
  if (!goal) return '';
  const text = 'under' in goal ? `under ${formatNumber(goal.under)} ${unit}` : `${goal.ratio}× ${goal.of ?? ''}`.trim();
  return verdict ? `${text}: ${verdict}` : text;
}
