// The console's plots, described for plots.js. Each is null if nothing is known of its subject.

const FEWEST_STEPS = 4;
const EVENTS = [
  { field: "drift", name: "drift", symbol: "triangle", colour: "red", hasLine: true },
  { field: "retired", name: "retirement", symbol: "cross", colour: "purple" },
  { field: "learned", name: "learning", symbol: "tick", colour: "grey" },
];

const sum = (values) => values.reduce((total, value) => total + value, 0);
const highest = (values) => Math.max(0, ...values);
const isKnown = ({ y }) => y.some((value) => value !== null);
const normalDensity = (score) => Math.exp(-(score ** 2) / 2) / Math.sqrt(2 * Math.PI);

// A history that is much shorter than the span gets the whole axis.
function timeRange({ start, end, step, periods }) {
  const first = periods[0].start;
  const last = Math.max(end, periods.at(-1).start + step);
  return end - first > (end - start) / 2 ? [start, last] : [Math.min(first, last - FEWEST_STEPS * step), last];
}

// One empty period is enough to break a line where the service was down.
function withGaps({ periods, step }) {
  return periods.flatMap((period, index) => {
    const next = period.start + step;
    return periods[index + 1]?.start > next ? [period, { start: next }] : [period];
  });
}

const middleOf = (period, { step }) => period.start + step / 2;

function seriesOf(trends, valueOf, look) {
  const periods = withGaps(trends);
  const x = periods.map((period) => middleOf(period, trends));
  return { x, y: periods.map((period) => valueOf(period) ?? null), step: trends.step, shape: "line", ...look };
}

function overTime(trends, axes, series) {
  const events = EVENTS.map((kind) => ({
    ...kind,
    x: trends.periods.filter((period) => period[kind.field]).map((period) => middleOf(period, trends)),
  }));
  return { x: { scale: "time", range: timeRange(trends) }, ...axes, series: series.filter(isKnown), events };
}

// An axis of counts that ended below 4 would have ticks at fractions.
const countAxis = ({ y }) => ({ scale: "count", range: [0, Math.max(4, 1.08 * highest(y))] });

function documents(trends) {
  const all = seriesOf(trends, (period) => period.documents, { name: "checked", shape: "columns", colour: "sky" });
  const flagged = seriesOf(trends, (period) => period.flagged, { name: "flagged", shape: "columns", colour: "orange" });
  return highest(all.y) ? overTime(trends, { y: countAxis(all) }, [all, flagged]) : null;
}

function flagged(trends) {
  const shareOf = (period) => (period.documents ? period.flagged / period.documents : null);
  const share = seriesOf(trends, shareOf, { name: "flagged", colour: "orange" });
  const y = { scale: "share", range: [0, Math.max(0.02, 1.05 * highest(share.y))] };
  return isKnown(share) ? overTime(trends, { y }, [share]) : null;
}

// The budget is a setting, so its line runs on over the gaps and to both ends.
function budgetLine(trends) {
  const { x, y } = seriesOf(trends, (period) => period.budget);
  const known = x.map((time, index) => [time, y[index]]).filter(([, budget]) => budget !== null);
  const [start, end] = timeRange(trends);
  const points = known.length ? [[start, known[0][1]], ...known, [end, known.at(-1)[1]]] : [];
  return { name: "budget", shape: "limit", colour: "red", x: points.map(([time]) => time), y: points.map(([, budget]) => budget) };
}

function falsePositives(trends) {
  const lower = seriesOf(trends, (period) => period.decoy_fpr_lower).y;
  const band = seriesOf(trends, (period) => period.decoy_fpr_upper, { name: "95% interval", shape: "band", colour: "sky", lower });
  const decoy = seriesOf(trends, (period) => period.decoy_fpr, { name: "decoy keys", colour: "blue" });
  const labelled = seriesOf(trends, (period) => period.live_fpr, { name: "labels", colour: "ink", width: 1.5 });
  if (!isKnown(decoy) && !isKnown(labelled)) return null;
  const budget = budgetLine(trends);
  // The first intervals are very wide, and are cut off rather than allowed to flatten the rest.
  const latestUpper = band.y.findLast((upper) => upper !== null) ?? 0;
  const top = Math.max(2.5 * (highest(budget.y) || 0.01), 1.3 * highest([...decoy.y, ...labelled.y, latestUpper]));
  const y = { scale: "rate", range: [0, top] };
  return overTime(trends, { y }, [decoy, band, labelled, budget]);
}

function scores({ periods, score_edges: edges }) {
  const step = edges[1] - edges[0];
  const x = edges.slice(1).map((edge) => edge - step / 2);
  const counts = x.map((_, bin) => sum(periods.map((period) => period.scores[bin] ?? 0)));
  const total = sum(counts);
  if (!total) return null;
  const finer = x.flatMap((score) => [score - step / 2, score]);
  const natural = finer.map((score) => Number((step * normalDensity(score)).toFixed(4)));
  return {
    x: { scale: "number", title: "score", range: [edges[0], edges.at(-1)] },
    y: { scale: "share" },
    series: [
      { name: "documents", shape: "columns", colour: "sky", step, x, y: counts.map((count) => count / total) },
      { name: "if all were natural", shape: "line", colour: "ink", width: 1.5, x: finer, y: natural },
    ],
  };
}

function mark(trends) {
  const strength = seriesOf(trends, (period) => period.mark, { name: "score at 200 tokens", colour: "blue" });
  const range = [Math.min(0, ...strength.y) - 0.3, Math.max(4, 1.1 * highest(strength.y))];
  return isKnown(strength) ? overTime(trends, { y: { scale: "number", range } }, [strength]) : null;
}

function bag(trends) {
  const outputs = seriesOf(trends, (period) => period.bag_outputs, { name: "outputs (left)", shape: "columns", colour: "sky" });
  const signatures = seriesOf(trends, (period) => period.bag_signatures, { name: "signatures (right)", colour: "blue", onRight: true });
  const axes = { y: countAxis(outputs), right: countAxis(signatures) };
  return highest([...outputs.y, ...signatures.y]) ? overTime(trends, axes, [outputs, signatures]) : null;
}

// By the id of the element that each is drawn in.
export const PLOTS = {
  "documents-plot": documents,
  "flagged-plot": flagged,
  "fpr-plot": falsePositives,
  "scores-plot": scores,
  "mark-plot": mark,
  "bag-plot": bag,
};
