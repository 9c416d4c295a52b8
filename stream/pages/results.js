// The table of several documents' results.

import { showAnswer } from "./answer.js";
import { byId, goTo, holding, linkButton, openingOf, withText } from "./elements.js";
import { goToResult } from "./result.js";
import { reviewInBrief } from "./wording.js";

function heading(result) {
  const open = (event) => {
    showAnswer(result, event.target);
    goToResult();
  };
  const cell = holding("th", result.verdict === "error" ? result.name : linkButton(result.name, open));
  cell.scope = "row";
  const text = result.isPart && result.pieces?.map((piece) => piece.text).join("");
  if (text) cell.append(withText("small", openingOf(text)));
  return cell;
}

function row(result) {
  const outcome = result.verdict === "error" ? `Not checked. ${result.statements[0]}` : result.headline;
  const line = holding("tr", heading(result), withText("td", outcome));
  line.dataset.outcome = result.has_source && result.verdict !== "watermarked" ? "source" : result.verdict;
  if (result.checkId) line.dataset.checkId = result.checkId;
  return line;
}

const OTHER_OUTCOMES = {
  source: "Without it, but matching a logged output",
  insufficient_evidence: "With too little text to tell",
  error: "Not checked",
};

function summary() {
  const count = (outcome) => byId("rows").querySelectorAll(`[data-outcome="${outcome}"]`).length;
  const found = `The watermark was found in ${count("watermarked")} of ${byId("rows").childElementCount} documents.`;
  const others = Object.entries(OTHER_OUTCOMES).filter(([outcome]) => count(outcome));
  return [found, ...others.map(([outcome, words]) => `${words}: ${count(outcome)}.`)].join(" ");
}

export function addResults(results) {
  for (const result of results) byId("rows").append(row(result));
  byId("summary").textContent = summary();
  byId("several").hidden = false;
}

export function goToResults() {
  goTo(byId("summary"));
}

export function clearResults() {
  byId("rows").replaceChildren();
  byId("several").hidden = true;
}

document.addEventListener("reviewed", ({ detail: verdict }) => {
  const cell = [...byId("rows").rows].find((line) => line.dataset.checkId === verdict.check_id)?.lastChild;
  cell?.replaceChildren(cell.firstChild, withText("small", reviewInBrief(verdict.review)));
});
