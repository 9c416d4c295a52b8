// Showing what is wrong now.

import { byId, holding, refill, say, withText } from "./elements.js";
import { counted, duration, exactTime, shortTime } from "./wording.js";

const SEVERITIES = { critical: "Critical", warning: "Warning" };

// The server puts commands and settings between backticks.
function withCode(text) {
  return text.split(/`([^`]+)`/).map((part, index) => (index % 2 ? withText("code", part) : part));
}

function problemItem({ message, advice, since, severity, profile, worker }, now) {
  const circumstances = [
    `Since ${shortTime(since)} (${duration(now - since)})`,
    profile && `profile “${profile}”`,
    worker && `worker “${worker}”`,
  ];
  const item = holding(
    "li",
    holding("h3", withText("span", SEVERITIES[severity], ["severity"]), " ", ...withCode(message)),
    withText("small", circumstances.filter(Boolean).join(", ")),
    holding("p", withText("strong", "What to do:"), " ", ...withCode(advice)),
  );
  item.dataset.severity = severity;
  return item;
}

export function showProblems({ problems, time }) {
  const critical = problems.filter(({ severity }) => severity === "critical").length;
  const ofThem = critical && critical < problems.length ? `, ${critical} of them critical` : "";
  const noun = critical === problems.length ? "critical problem" : "problem";
  say("health-heading", problems.length ? `${counted(problems.length, noun)}${ofThem}` : "No problems");
  say("as-of", `As of ${exactTime(time)}. This page refreshes itself.`);
  byId("health").classList.toggle("calm", !problems.length);
  refill("problems", problems, (problem) => problemItem(problem, time));
}

export function clearProblems() {
  byId("problems").replaceChildren();
  say("health-heading", "");
}
