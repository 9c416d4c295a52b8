// The page's four views. The address names each, so that the browser's Back button works and a case can be passed on.

import { clearAnswer, showAnswer } from "./answer.js";
import { fetchCase } from "./archive.js";
import { closeConsole, openConsole } from "./console.js";
import { byId } from "./elements.js";
import { loadHistory, returnToHistory } from "./history.js";
import { ask, cancel } from "./question.js";
import { typedToken } from "./requests.js";
import { failure, goToResult } from "./result.js";
import { documentName, longTime } from "./wording.js";

const TITLES = {
  check: byId("title").textContent,
  history: "History of verdicts",
  case: "A case from the history",
  console: "Operator's console",
};
const LOADERS = { history: loadHistory, case: loadCase, console: openConsole };
const NOT_OPENED = "The case was not opened";

let shown = { view: "check" };

function addressed() {
  const checkId = new URLSearchParams(location.hash.slice(1)).get("case");
  if (location.hash === "#console") return { view: "console" };
  if (byId("to-history").hidden) return { view: "check" };
  if (checkId) return { view: "case", checkId };
  return { view: location.hash === "#archive" ? "history" : "check" };
}

async function archivedResult(checkId, signal) {
  const { found, problem } = await fetchCase(checkId, null, signal);
  if (problem) return failure(problem, NOT_OPENED);
  const subject = `${documentName(found.verdict)}, checked for the watermark on ${longTime(found.verdict.time)}`;
  return { ...found.in_words, subject, checkId, case: found };
}

function loadCase() {
  clearAnswer();
  ask({
    progress: "Fetching the case…",
    answer: (signal) => archivedResult(shown.checkId, signal),
    show: showAnswer,
    goTo: goToResult,
    cancelled: () => failure("You have cancelled it.", NOT_OPENED),
  });
}

function dress(view) {
  document.querySelector("main").dataset.view = view;
  document.title = TITLES[view];
  byId("title").textContent = TITLES[view];
  for (const tab of byId("views").children) tab.setAttribute("aria-current", tab.id === `to-${view}` && "page");
  byId("token-label").querySelector("small").textContent = view === "check" ? "if you were given one" : "a case token";
  document.querySelector(view === "check" ? "#form .row" : "#filters .filters").prepend(byId("token-label"));
}

function follow() {
  const [left, wanted] = [shown, addressed()];
  if (wanted.view === left.view && wanted.checkId === left.checkId) return;
  cancel();
  closeConsole();
  if (left.view === "case" || wanted.view === "case") clearAnswer();
  shown = wanted;
  dress(shown.view);
  if (shown.view === "check") byId("text").focus();
  else if (!typedToken()) byId("token").focus();
  else if (shown.view === "history" && left.view === "case") returnToHistory(left.checkId);
  else LOADERS[shown.view]();
}

export function turnToCheck() {
  if (shown.view === "check") return;
  location.hash = "checker";
  follow();
}

byId("filters").addEventListener("submit", (event) => {
  event.preventDefault();
  LOADERS[shown.view]();
});

window.addEventListener("hashchange", follow);
follow();
