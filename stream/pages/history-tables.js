// Showing one page of the history, and the totals of all its pages.

import { byId, fact, fill, holding, link, withText } from "./elements.js";
import { caseAddress, documentName, number, quoted, reviewInBrief, shortTime } from "./wording.js";

const OUTCOMES = {
  watermarked: "Watermark found",
  not_detected: "No watermark found",
  insufficient_evidence: "Too little text",
};
const MOST_SOURCES_NAMED = 3;
const CAVEATS = JSON.parse(byId("verdicts").dataset.caveats);

function rowHeading(content) {
  return Object.assign(holding("th", content), { scope: "row" });
}

function named(sources) {
  const ids = [...new Set(sources.map((source) => source.id))];
  const more = ids.length > MOST_SOURCES_NAMED ? ` and ${ids.length - MOST_SOURCES_NAMED} more` : "";
  return `${quoted(ids.slice(0, MOST_SOURCES_NAMED))}${more}`;
}

function resultCell({ verdict, sources = [], amends, amended_by: amendedBy }) {
  const cell = withText("td", OUTCOMES[verdict], ["outcome"]);
  if (sources.length) cell.append(withText("small", `Matches ${named(sources)}`));
  for (const [caveat, words] of Object.entries(CAVEATS)) {
    const doubted = sources.filter((source) => source.caveat === caveat);
    if (doubted.length) cell.append(withText("small", `Caution about ${named(doubted)}: ${words}.`, ["warning"]));
  }
  if (amends) cell.append(holding("small", "Replaces ", link("an earlier verdict", caseAddress(amends))));
  if (amendedBy) cell.append(holding("small", "Replaced by ", link("a later verdict", caseAddress(amendedBy))));
  return cell;
}

function reviewCell(review) {
  if (!review) return withText("td", "");
  const cell = holding("td", withText("span", reviewInBrief(review), [review.outcome]));
  if (review.note) cell.append(withText("small", review.note, ["note"]));
  return cell;
}

function verdictRow(verdict) {
  const line = holding(
    "tr",
    rowHeading(link(documentName(verdict), caseAddress(verdict.check_id))),
    holding("td", shortTime(verdict.time), withText("small", `Asked by ${verdict.caller}, under “${verdict.profile}”`)),
    resultCell(verdict),
    reviewCell(verdict.review),
  );
  line.dataset.checkId = verdict.check_id;
  line.dataset.outcome = verdict.sources?.length && !verdict.watermarked ? "source" : verdict.verdict;
  return line;
}

function callerRow({ caller, verdicts, watermarked, unlisted }) {
  const counts = [verdicts, watermarked, unlisted].map((count) => withText("td", number(count)));
  return holding("tr", rowHeading(caller), ...counts);
}

function showTotals({ verdicts, watermarked, withdrawn, unlisted, callers, are_at_least: areAtLeast }) {
  const counts = { Verdicts: verdicts, "Watermark found": watermarked, Withdrawn: withdrawn, "Only counted": unlisted };
  fill("totals", Object.entries(counts), ([name, count]) => fact([name, number(count)]));
  fill("caller-rows", callers, callerRow);
  const heading = areAtLeast ? `Totals of the newest ${number(verdicts)} verdicts` : "Totals";
  byId("history-heading").textContent = verdicts ? heading : "No verdicts were found";
  byId("totals").hidden = !verdicts;
  byId("by-caller").hidden = !callers.length;
  byId("unlisted").hidden = !unlisted;
}

export function showHistory({ verdicts, totals, next }, pageNumber) {
  showTotals(totals);
  fill("verdict-rows", verdicts, verdictRow);
  const isOnlyPage = pageNumber === 1 && !next;
  byId("page-heading").textContent = `Verdicts, newest first${isOnlyPage ? "" : `: page ${pageNumber}`}`;
  byId("listing").hidden = !verdicts.length && pageNumber === 1;
  byId("newer").hidden = pageNumber === 1;
  byId("older").hidden = !next;
  byId("history").hidden = false;
}

export function hideHistory() {
  for (const id of ["totals", "caller-rows", "verdict-rows"]) byId(id).replaceChildren();
  byId("history").hidden = true;
}

export function linkToCase(checkId) {
  return [...byId("verdict-rows").rows].find((line) => line.dataset.checkId === checkId)?.querySelector("a");
}
