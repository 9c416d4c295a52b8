// Showing the present figures of one profile, and the workers.

import { byId, fact, refill, say, withText } from "./elements.js";
import { counted, duration, number, percent } from "./wording.js";

const UNKNOWN = "Not known yet";

const interval = ({ lower, upper }) => `95% interval: ${percent(lower)} to ${percent(upper)}`;

function flagsTile({ recent_documents: documents, recent_flags: flags }) {
  if (!documents) return ["Flagged", UNKNOWN, "No document has been checked lately."];
  return ["Flagged", percent(flags / documents), `${number(flags)} of the last ${counted(documents, "document")}`];
}

function decoyTile({ decoy_fpr: rate }) {
  const name = "False positives, by decoy keys";
  if (!rate) return [name, UNKNOWN, "It is measured on documents as they come."];
  const spread = rate.lowest === null ? "not known yet" : `${percent(rate.lowest)} to ${percent(rate.highest)}`;
  return [name, percent(rate.estimate), `${interval(rate)}, for the mean over keys`, `From key to key: ${spread}`, `On ${counted(rate.texts, "text")}`];
}

function labelledTile({ live_fpr: rate }) {
  const name = "False positives, by labels";
  if (!rate) return [name, "Not measured", "It needs texts that are labelled as natural."];
  return [name, percent(rate.estimate), interval(rate), `On ${counted(rate.texts, "natural text")}`];
}

function budgetTile({ budget }) {
  if (budget === null) return ["Budget", "None", "Paper mode has a fixed threshold."];
  return ["Budget", percent(budget), "The false-positive rate that you allow"];
}

function markTile({ mark }) {
  const name = "Strength of the mark";
  if (mark === null) return [name, UNKNOWN, "It is measured on logged outputs."];
  return [name, mark.toFixed(1), "The score of the latest logged outputs at 200 tokens. With no mark it is about 0."];
}

function bagTile({ bag_outputs: outputs, bag_signatures: signatures, bag_fill: fill }) {
  const share = fill > 0 && fill < 0.01 ? "Under 1%" : percent(fill);
  return ["Bag", `${share} full`, counted(outputs, "logged output"), counted(signatures, "signature")];
}

function tile([name, value, ...remarks]) {
  const element = fact([name, value]);
  element.append(...remarks.map((remark) => withText("dd", remark, ["remark"])));
  return element;
}

function falseFlags({ expected_false_flags: expected, recent_flags: flags }) {
  if (expected === null || !flags) return "";
  if (flags === 1) return `The chance that the one recent flag is false is about ${percent(Math.min(expected, 1))}.`;
  const rounded = Math.min(Math.round(expected), flags);
  const amount = rounded ? `About ${number(rounded)}` : "Fewer than 1";
  return `${amount} of the last ${number(flags)} flags ${rounded > 1 ? "are" : "is"} expected to be false.`;
}

function workerItem({ name, roles, time, version }, now) {
  const running = version ? `, and runs sigstream ${version}` : "";
  return withText("li", `${name} (${roles.join(", ")}) reported ${duration(now - time)} ago${running}`);
}

export function showFigures({ profiles, workers, time }, profileName) {
  const own = profiles[profileName];
  const tiles = own ? [decoyTile, labelledTile, budgetTile, flagsTile, markTile, bagTile] : [];
  refill("figures", tiles, (contentOf) => tile(contentOf(own)));
  say("false-flags", own ? falseFlags(own) : "");
  say("workers-heading", counted(workers.length, "worker"));
  refill("workers", workers, (worker) => workerItem(worker, time));
  byId("workers-heading").parentElement.hidden = !workers.length;
}
