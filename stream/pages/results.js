// The table of several documents' results.

import { byId, goTo, holding, linkButton, openingOf, withText } from "./elements.js";
import { goToResult, showResult } from "./result.js";

function heading(result) {
  const open = (event) => {
    showResult(result, event.target);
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
