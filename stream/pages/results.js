// The table of several documents' results.

import { byId, goTo, holding, linkButton, withText } from "./elements.js";
import { showResult } from "./result.js";

function row(result) {
  const isUnread = result.verdict === "error";
  const name = isUnread ? result.name : linkButton(result.name, (event) => showResult(result, event.target));
  const heading = holding("th", name);
  heading.scope = "row";
  const line = holding("tr", heading, withText("td", isUnread ? `Not checked. ${result.statements[0]}` : result.headline));
  line.dataset.outcome = result.verdict;
  return line;
}

function summary() {
  const count = (selector) => byId("rows").querySelectorAll(selector).length;
  const unread = count('[data-outcome="error"]');
  const checked = count("tr") - unread;
  const found = `The watermark was found in ${count('[data-outcome="watermarked"]')} of ${checked} checked`;
  return `${found} ${checked === 1 ? "document" : "documents"}${unread ? `, and ${unread} could not be checked` : ""}`;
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
