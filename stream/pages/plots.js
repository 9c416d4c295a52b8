// The one way in which a plot is drawn, on the console and on the page of `evaluate`. It needs plotly.js to be loaded.
//
// A plot has the axes `x`, `y` and perhaps `right`, its `series`, and perhaps `events`, which are marked above it.
// An axis has a `scale` (a key of SCALES), and perhaps a `title`, a `range` and `ticks`.
// A series has a `name`, a `shape` (a key of SHAPES), a `colour`, and the values `x` and `y`, with null for a gap.

const COLOURS = {
  ink: "#1c2430",
  grey: "#56606e",
  silver: "#c3cad4",
  blue: "#2456b3",
  sky: "#b9d0f5",
  orange: "#d9730d",
  purple: "#7a4cc2",
  red: "#b3261e",
};
const GRID = "#e3e7ec";
const RATE_TICKS = [0.01, 0.001, 0.1, 1, 0.05, 0.5, 0.25, 0.02, 0.005, 0.002, 0.0001, 0.0005]; // the most wanted first
const CLOSEST_TICKS = 0.085; // as a share of the axis, like the next
const ROOM_FOR_A_LINE = 0.03;
const PIXELS_FOR_A_TIME = 85;
const EVENT_SYMBOLS = { triangle: "triangle-down", cross: "x", tick: "line-ns-open" };
const EVENT_STRIP = 0.16; // as a share of the height
const MANY_EVENTS = 12;
const OPTIONS = { displayModeBar: false, responsive: true, showTips: false, typesetMath: false };

// plotly.js reads some HTML tags in every text.
const asText = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const inPercent = (share) => `${Number((100 * share).toPrecision(3))}%`;
const inDigits = (value) => value.toLocaleString("en-GB", { maximumFractionDigits: 1 });
const same = (value) => value;

// plotly.js knows no time zones.
function localTime(seconds) {
  const offset = 60 * new Date(1000 * seconds).getTimezoneOffset();
  return new Date(1000 * (seconds - offset)).toISOString().slice(0, -1);
}

function rateAxis({ range: [, top] }) {
  const ticks = [0];
  for (const rate of RATE_TICKS) {
    const isApart = ticks.every((tick) => Math.abs(Math.sqrt(rate) - Math.sqrt(tick)) >= CLOSEST_TICKS * Math.sqrt(top));
    if (isApart && rate <= top) ticks.push(rate);
  }
  const range = [-ROOM_FOR_A_LINE * Math.sqrt(top), Math.sqrt(top)];
  return { range, tickvals: ticks.map(Math.sqrt), ticktext: ticks.map(inPercent) };
}

const logAxis = ({ range, ticks }, tickformat) => ({ type: "log", range: range?.map(Math.log10), tickvals: ticks, tickformat });

const TIME_FORMATS = [
  { dtickrange: [null, 59_999], value: "%H:%M:%S" },
  { dtickrange: [60_000, 86_399_999], value: "%H:%M\n%-d %b" },
  { dtickrange: [86_400_000, null], value: "%-d %b" },
];

const SCALES = {
  number: { look: () => ({ rangemode: "tozero", tickformat: ",~r" }) },
  count: { look: () => ({ rangemode: "nonnegative", tickformat: "~s" }) },
  share: { inWords: inPercent, look: () => ({ rangemode: "tozero", tickformat: ".1~%" }) },
  // By the square root, which has room for 0, a budget of 1% and a rate of 50% on one axis.
  rate: { place: Math.sqrt, inWords: inPercent, look: rateAxis },
  log: { look: (axis) => logAxis(axis, ",") },
  logShare: { inWords: inPercent, look: (axis) => logAxis(axis, ".1~%") },
  names: { place: asText, look: () => ({ type: "category", autorange: "reversed", showgrid: false }) },
  time: {
    place: localTime,
    unit: 1000,
    look: (_, width) => ({
      type: "date",
      nticks: Math.floor(width / PIXELS_FOR_A_TIME),
      tickformatstops: TIME_FORMATS,
      hoverformat: "%-d %b, %H:%M:%S",
    }),
  },
};

const scaleOf = (axis) => ({ place: same, inWords: inDigits, unit: 1, ...SCALES[axis.scale] });
const each = (values, convert) => values.map((value, index) => (value === null ? null : convert(value, index)));
const isAlone = (values, index) => (values[index - 1] ?? values[index + 1] ?? null) === null;

const SHAPES = {
  line: ({ y, width = 2, dash = "solid" }, colour) => ({
    mode: "lines+markers",
    line: { color: colour, width, dash },
    marker: { size: y.map((_, index) => (isAlone(y, index) ? width + 3 : 0)), opacity: 1, line: { width: 0 } },
  }),
  limit: (_, colour) => ({ mode: "lines", line: { color: colour, width: 1.5, dash: "6px,4px" } }),
  columns: ({ step }, colour, across) => ({ type: "bar", width: step * across.unit, marker: { color: colour } }),
  band: (series, colour, across, up) => ({
    ...SHAPES.columns(series, colour, across),
    base: each(series.lower, up.place),
    y: each(series.y, (upper, index) => up.place(upper) - up.place(series.lower[index])),
    customdata: each(series.y, (upper, index) => `${up.inWords(series.lower[index])} to ${up.inWords(upper)}`),
  }),
  bars: ({ x, lower, upper }, colour, across) => ({
    type: "bar",
    orientation: "h",
    marker: { color: colour },
    customdata: x.map(across.inWords),
    error_x: {
      array: x.map((value, index) => upper[index] - value),
      arrayminus: x.map((value, index) => value - lower[index]),
      color: COLOURS.ink,
      thickness: 1,
      width: 0,
    },
  }),
};

function traceOf(series, plot) {
  const across = scaleOf(plot.x);
  const up = scaleOf(series.onRight ? plot.right : plot.y);
  return {
    name: asText(series.name),
    x: each(series.x, across.place),
    y: each(series.y, up.place),
    yaxis: series.onRight ? "y2" : "y",
    customdata: each(series.y, up.inWords),
    hovertemplate: "%{fullData.name}: %{customdata}<extra></extra>",
    ...SHAPES[series.shape](series, COLOURS[series.colour], across, up),
  };
}

// Each kind has a lane of its own above the plot, so that a frequent one covers neither the others nor the data.
function eventTrace({ name, symbol, colour, x }, lane, plot) {
  return {
    name: asText(name),
    x: x.map(scaleOf(plot.x).place),
    y: x.map(() => lane),
    yaxis: "y3",
    mode: "markers",
    marker: { symbol: EVENT_SYMBOLS[symbol], color: COLOURS[colour], size: x.length > MANY_EVENTS ? 4 : 8, line: { width: symbol === "tick" ? 1.5 : 0 } },
    cliponaxis: false,
    showlegend: plot.namesEvents ?? false,
    hoverinfo: "skip",
  };
}

function eventLines({ hasLine, colour, x }, plot) {
  if (!hasLine || x.length > MANY_EVENTS) return [];
  const line = { color: COLOURS[colour], width: 1, dash: "dot" };
  return x.map(scaleOf(plot.x).place).map((at) => ({ type: "line", x0: at, x1: at, yref: "paper", y0: 0, y1: 0.98, line }));
}

function axisOf(axis, width) {
  const { place, look } = scaleOf(axis);
  return {
    title: { text: asText(axis.title ?? ""), standoff: 8, font: { size: 12 } },
    range: axis.range?.map(place),
    fixedrange: true,
    automargin: true,
    gridcolor: GRID,
    zerolinecolor: COLOURS.silver,
    ticklabelstandoff: 4,
    ...look(axis, width),
  };
}

function layoutOf(plot, events, width) {
  const isSideways = plot.y.scale === "names";
  const top = events.length ? 1 - EVENT_STRIP : 1;
  return {
    font: { family: "system-ui, sans-serif", size: 12, color: COLOURS.ink },
    margin: { l: 52, r: plot.right ? 44 : 20, t: 30, b: 28 },
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal", itemclick: false, itemdoubleclick: false },
    hovermode: isSideways ? "y unified" : "x unified",
    dragmode: false,
    barmode: isSideways ? "group" : "overlay",
    bargap: isSideways ? 0.25 : 0,
    xaxis: { ...axisOf(plot.x, width), zeroline: false, tickangle: 0 },
    yaxis: { ...axisOf(plot.y), domain: [0, top] },
    ...(plot.right && { yaxis2: { ...axisOf(plot.right), overlaying: "y", side: "right", showgrid: false, tickmode: "auto" } }),
    yaxis3: { domain: [top, 1], range: [events.length, -0.5], visible: false, fixedrange: true },
    shapes: events.flatMap((kind) => eventLines(kind, plot)),
  };
}

export function draw(element, plot) {
  const events = plot.events ?? [];
  const traces = [
    ...plot.series.map((series) => traceOf(series, plot)),
    ...events.map((kind, lane) => eventTrace(kind, lane, plot)),
  ];
  return Plotly.react(element, traces, layoutOf(plot, events, element.clientWidth), OPTIONS);
}
