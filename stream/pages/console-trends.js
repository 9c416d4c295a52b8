// Showing a profile's history: the plots, the same figures as a table, and the latest events.

import { PLOTS } from "./console-plots.js";
import { byId, holding, refill, say, withText } from "./elements.js";
import { draw } from "./plots.js";
import { duration, exactTime, number, percent } from "./wording.js";

const EVENT_NAMES = { drift: "Drift", learned: "Learning", retired: "Retirement" };
const LONGEST_RUN_LISTED = 3;
const rounded = (value) => number(Math.round(value));
const COLUMNS = [
  ["documents", number],
  ["flagged", number],
  ["decoy_fpr", percent],
  ["live_fpr", percent],
  ["mark", (score) => score.toFixed(1)],
  ["bag_outputs", rounded],
  ["bag_signatures", rounded],
  ["bag_fill", percent],
];

let library = null;
let shownPeriods = [];

// It is large, so only those who open the console fetch it.
function loadLibrary() {
  library ??= new Promise((resolve) => {
    const script = Object.assign(document.createElement("script"), { src: "plotly.js" });
    script.addEventListener("load", () => resolve(true));
    script.addEventListener("error", () => {
      script.remove();
      library = null;
      resolve(false);
    });
    document.head.append(script);
  });
  return library;
}

// A busy service learns all the time, so a long run of learning is listed by its latest event.
function withLearningFolded(events) {
  const runs = [];
  for (const event of events) {
    if (event.event === "learned" && runs.at(-1)?.[0].event === "learned") runs.at(-1).push(event);
    else runs.push([event]);
  }
  return runs.flatMap((run) => (run.length > LONGEST_RUN_LISTED ? [{ ...run[0], earlier: run.slice(1) }] : run));
}

function eventItem({ event, time, reason, signature, figures, earlier }) {
  const subject = signature ? `, signature ${signature}` : "";
  const item = holding("li", withText("strong", EVENT_NAMES[event]), " ", withText("small", `${exactTime(time)}${subject}`));
  const rescued = event === "learned" && figures.texts ? `It rescues ${figures.objective} of ${figures.texts} outputs; ` : "";
  item.append(withText("p", rescued + reason));
  if (earlier) item.append(withText("small", `${earlier.length} more were learned before it, from ${exactTime(earlier.at(-1).time)} on.`));
  item.dataset.event = event;
  return item;
}

function periodRow(period) {
  const cells = COLUMNS.map(([field, inWords]) => withText("td", period[field] === null ? "" : inWords(period[field])));
  return holding("tr", Object.assign(withText("th", exactTime(period.start)), { scope: "row" }), ...cells);
}

function showTable() {
  refill("period-rows", byId("as-table").open ? shownPeriods.toReversed() : [], periodRow);
}

async function showPlot(id, plot) {
  byId(id).hidden = !plot;
  byId(id).nextElementSibling.hidden = Boolean(plot);
  if (plot) await draw(byId(id), plot);
}

// It gives a problem in words, if there is one.
export async function showTrends(trends, signal) {
  const isEmpty = !trends.periods.length;
  if (!isEmpty && !(await loadLibrary())) return "The script that draws them could not be fetched.";
  if (signal.aborted) return null;
  byId("no-trends").hidden = !isEmpty;
  byId("trends").hidden = isEmpty;
  byId("no-events").hidden = trends.events.length > 0;
  say("period-length", duration(trends.step));
  refill("events", withLearningFolded(trends.events), eventItem);
  shownPeriods = trends.periods;
  showTable();
  if (!isEmpty) await Promise.all(Object.entries(PLOTS).map(([id, plotOf]) => showPlot(id, plotOf(trends))));
  return null;
}

export function hideTrends() {
  byId("trends").hidden = byId("no-trends").hidden = true;
  byId("events").replaceChildren();
  shownPeriods = [];
  showTable();
}

byId("as-table").addEventListener("toggle", showTable);
