// Asking for the history: its filters, its pages and its export.

import { fetchCsv, fetchHistory } from "./archive.js";
import { byId, goTo } from "./elements.js";
import { hideHistory, linkToCase, showHistory } from "./history-tables.js";
import { ask, stopWaiting } from "./question.js";

const BYTE_ORDER_MARK = "\uFEFF"; // without which Excel does not read UTF-8

// Where each page starts, up to the one that is shown, since the server only leads on to older ones.
let starts = [null];
let nextStart = null;
let exporting = null;

// In the reader's own zone, as the times in the table are.
function midnight(date, daysLater = 0) {
  const time = new Date(`${date}T00:00`);
  time.setDate(time.getDate() + daysLater);
  return time.getTime() / 1000;
}

function filters() {
  const given = [...new FormData(byId("filters"))].map(([name, value]) => [name, value.trim()]);
  const chosen = Object.fromEntries(given.filter(([, value]) => value));
  if (chosen.since) chosen.since = midnight(chosen.since);
  if (chosen.until) chosen.until = midnight(chosen.until, 1);
  return chosen;
}

function stopExporting() {
  exporting?.abort();
  exporting = null;
  byId("export").textContent = "Download all as CSV";
  byId("export-status").textContent = "";
}

export function clearHistory() {
  starts = [null];
  stopExporting();
  hideHistory();
  byId("history-problem").textContent = "";
}

// `place` gives the element to go to once the page is shown.
function load(pageStarts, place) {
  hideHistory();
  byId("history-problem").textContent = "";
  starts = pageStarts;
  ask({
    progress: "Fetching the history…",
    answer: (signal) => fetchHistory(filters(), starts.at(-1), signal),
    show: ({ found, problem = "" }) => {
      byId("history-problem").textContent = problem;
      nextStart = found?.next;
      if (found) showHistory(found, starts.length);
    },
    goTo: ({ found }) => goTo(found ? place() : byId("history-problem")),
    cancelled: () => ({ problem: "The history was not fetched." }),
  });
}

export function loadHistory() {
  load([null], () => byId("history-heading"));
}

// The page is fetched again, since the case may have been reviewed.
export function returnToHistory(checkId) {
  load(starts, () => linkToCase(checkId) ?? byId("history-heading"));
}

function save(csv) {
  const href = URL.createObjectURL(new Blob([BYTE_ORDER_MARK, csv], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: "verdicts.csv" }).click();
  URL.revokeObjectURL(href);
}

async function exportAll() {
  const { signal } = (exporting = new AbortController());
  byId("export").textContent = "Cancel the download";
  const { found, problem } = await fetchCsv(filters(), signal);
  if (signal.aborted) return;
  stopExporting();
  if (found) save(found);
  else byId("export-status").textContent = `Nothing was downloaded. ${problem}`;
}

byId("older").addEventListener("click", () => load([...starts, nextStart], () => byId("page-heading")));
byId("newer").addEventListener("click", () => load(starts.slice(0, -1), () => byId("page-heading")));
byId("export").addEventListener("click", () => (exporting ? stopExporting() : exportAll()));

byId("filters").addEventListener("input", () => {
  stopWaiting();
  clearHistory();
});

// Resetting the form would take the token too.
byId("clear-filters").addEventListener("click", () => {
  for (const field of byId("filters").querySelectorAll("[name]")) field.value = "";
  clearHistory();
  loadHistory();
});
