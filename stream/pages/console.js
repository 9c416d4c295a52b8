// The operator's console: what is asked when, and what is shown while there is no answer.

import { showFigures } from "./console-figures.js";
import { clearProblems, showProblems } from "./console-problems.js";
import { hideTrends, showTrends } from "./console-trends.js";
import { byId, fill, say } from "./elements.js";
import { poll } from "./polling.js";
import { exactTime } from "./wording.js";

let statusWatch = null;
let trendsWatch = null;
let lastStatus = null;

const chosenProfile = () => byId("shown-profile").value;

function watchTrends() {
  trendsWatch?.abort();
  const { signal } = (trendsWatch = new AbortController());
  const span = document.querySelector("#spans :checked").value;
  const query = new URLSearchParams({ span, ...(chosenProfile() && { profile: chosenProfile() }) });
  let drawnUntil = null;

  async function show({ found, problem, isLasting }) {
    const trouble = problem ?? (await showTrends(found, signal));
    if (signal.aborted) return;
    byId("spans").hidden = Boolean(isLasting);
    if (!trouble) drawnUntil = found.end;
    else if (!drawnUntil) hideTrends();
    const outcome = drawnUntil ? `The plots end on ${exactTime(drawnUntil)}.` : "There are no plots.";
    say("trends-problem", trouble ? `${outcome} ${trouble}` : "");
  }

  poll(`status/history?${query}`, show, signal);
}

function offerProfiles(names) {
  const offered = [...byId("shown-profile").options].map((option) => option.value);
  if (JSON.stringify(names) === JSON.stringify(offered)) return;
  const chosen = chosenProfile();
  fill("shown-profile", names, (name) => new Option(name, name, false, name === chosen));
  byId("profile-choice").hidden = names.length < 2;
}

function showStatus(status) {
  const chosen = chosenProfile();
  lastStatus = status;
  say("console-problem", "");
  offerProfiles(Object.keys(status.profiles));
  showProblems(status);
  showFigures(status, chosenProfile());
  byId("health").hidden = byId("present").hidden = byId("past").hidden = false;
  if (!trendsWatch || chosen !== chosenProfile()) watchTrends();
}

// The plots stay, since they say what time they are of.
function showUnknownHealth(problem) {
  const lastHeard = lastStatus ? ` Its health has not been known since ${exactTime(lastStatus.time)}.` : "";
  say("console-problem", `${problem}${lastHeard} This page keeps trying.`);
  byId("health").hidden = byId("present").hidden = true;
}

function showAnswer({ found, problem, isLasting }) {
  if (found) return showStatus(found);
  if (!isLasting) return showUnknownHealth(problem);
  closeConsole();
  say("console-problem", problem);
}

export function closeConsole() {
  statusWatch?.abort();
  trendsWatch?.abort();
  statusWatch = trendsWatch = lastStatus = null;
  byId("health").hidden = byId("present").hidden = byId("past").hidden = true;
  clearProblems();
  hideTrends();
  say("console-problem", "");
  say("trends-problem", "");
}

export function openConsole() {
  closeConsole();
  statusWatch = new AbortController();
  poll("status", showAnswer, statusWatch.signal);
}

byId("spans").addEventListener("change", watchTrends);

byId("shown-profile").addEventListener("change", () => {
  showFigures(lastStatus, chosenProfile());
  watchTrends();
});
