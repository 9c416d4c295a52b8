// Showing one result.

import { byId, fill, goTo, holding, linkButton, offer, openingOf, withText } from "./elements.js";
import { offerReport } from "./report.js";

export function failure(cause, headline = "The text was not checked") {
  return { verdict: "error", headline, statements: [cause] };
}

// A stretch is several marks in a row where a marked passage and a logged output overlap.
function stretchStarts() {
  const isSource = (mark) => mark?.classList.contains("source");
  const begins = (mark) => {
    const before = mark.previousElementSibling;
    return before?.tagName !== "MARK" || (isSource(mark) && !isSource(before));
  };
  return [...byId("pieces").querySelectorAll("mark")].filter(begins);
}

function linkTo(mark) {
  return holding("li", linkButton(openingOf(mark.textContent), () => goTo(mark)));
}

function statementItem(statement) {
  return withText("li", statement, statement.startsWith("Caution") ? ["warning"] : []);
}

function showText(pieces) {
  fill("pieces", pieces, ({ text, marks }) => withText(marks.length ? "mark" : "span", text, marks));
  const starts = stretchStarts();
  fill("passage-links", starts, linkTo);
  byId("pieces").hidden = !pieces.length;
  byId("document-heading").hidden = !pieces.length;
  byId("passages").hidden = !starts.length;
  byId("key").hidden = !starts.length;
}

export function fillResult(result) {
  const { verdict, headline, subject = "", statements = [], pieces = [], tokens = [], receipt, signed = [], checkId } = result;
  byId("result").dataset.outcome = verdict;
  byId("subject").textContent = subject;
  byId("subject").hidden = !subject;
  byId("headline").textContent = headline;
  fill("statements", statements, statementItem);
  showText(pieces);
  fill("tokens", tokens, ({ text, marks }) => withText("span", text, marks));
  byId("colours").hidden = !tokens.length;
  fill("signed", signed, (statement) => withText("li", statement));
  byId("receipt-text").textContent = receipt ?? "";
  byId("receipt").hidden = !receipt;
  byId("downloads").hidden = !pieces.length && !checkId;
  byId("report").hidden = !headline;
  offer("receipt-link", receipt ? `${receipt}\n` : "", "application/jose");
  offerReport();
}

// `cameFrom` is the button of its row, if it is one of several.
export function showResult(result, cameFrom = null) {
  fillResult(result);
  byId("back").hidden = !cameFrom;
  byId("back").onclick = () => goTo(cameFrom);
}

export function goToResult() {
  goTo(byId("headline"), byId("report"));
}

export function clearResult() {
  fillResult({ verdict: "", headline: "" });
}
