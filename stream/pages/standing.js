// What the archive knows of a verdict: who asked for it, and what has become of it.

import { byId, fact, fill, holding, link, withText } from "./elements.js";
import { caseAddress, documentName, longTime, quoted, reviewInBrief } from "./wording.js";

const HASHED = { file: "file", message: "message", text: "text", token_ids: "token ids" };

function facts(verdict) {
  return [
    ["Document", documentName(verdict)],
    ["Checked on", longTime(verdict.time)],
    ["Asked by", verdict.caller],
    ["Id of the check", verdict.check_id],
    ["Replaces the check", verdict.amends],
    ["Replaced by the check", verdict.amended_by],
    [`SHA-256 of the ${HASHED[verdict.hashed]}`, verdict.sha256],
  ].filter(([, value]) => value);
}

// These stand under the headline, which alone would mislead.
function notices({ review, amends, amended_by: amendedBy }) {
  const found = [];
  if (review) found.push(withText("p", `${reviewInBrief(review, longTime)}.`, [review.outcome]));
  if (amendedBy) {
    const later = link("a later verdict", caseAddress(amendedBy));
    found.push(holding("p", "More outputs were logged after this check, and ", later, " replaces this one."));
  }
  if (amends) {
    const earlier = link("an earlier verdict", caseAddress(amends));
    found.push(holding("p", "This replaces ", earlier, ", which was given before more outputs were logged."));
  }
  return found;
}

function recorded(review) {
  if (!review) return [withText("p", "No one has reviewed this verdict.")];
  const { note, mute = [], erase = [] } = review;
  const found = [withText("p", `${reviewInBrief(review, longTime)}.`)];
  if (note) found.push(Object.assign(withText("blockquote", note), { dir: "auto" }));
  if (mute.length) found.push(withText("p", `Muted, and never named again: ${quoted(mute)}.`));
  if (erase.length) found.push(withText("p", `Erased for good: ${quoted(erase)}.`));
  return found;
}

export function showStanding(verdict) {
  fill("facts", facts(verdict), fact);
  byId("standing").replaceChildren(...notices(verdict));
  byId("recorded").replaceChildren(...recorded(verdict.review));
  byId("result").classList.toggle("overtaken", verdict.review?.outcome === "withdrawn" || !!verdict.amended_by);
}

export function clearStanding() {
  for (const id of ["facts", "standing", "recorded"]) byId(id).replaceChildren();
  byId("result").classList.remove("overtaken");
}
