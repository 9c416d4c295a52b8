// The form in which a reviewer upholds or withdraws a verdict.

import { byId, fill, holding, withText } from "./elements.js";
import { quoted } from "./wording.js";

const FATES = { keep: "Leave it as it is", mute: "Mute it", erase: "Erase it for good" };
const FATES_OF_MUTED = { mute: "Keep it muted", erase: FATES.erase }; // only upholding lifts a mute

const outcome = () => byId("finding").elements.outcome.value;

function fateChoice(id, isMuted) {
  const options = Object.entries(isMuted ? FATES_OF_MUTED : FATES).map(([fate, words]) => new Option(words, fate));
  const choice = holding("select", ...options);
  choice.dataset.source = id;
  return holding("label", withText("span", `“${id}”`), choice);
}

function showFates() {
  byId("source-fates").hidden = outcome() !== "withdrawn" || !byId("fates").childElementCount;
}

export function resetFinding(sourceIds = [], review = null) {
  const muted = (review?.mute ?? []).map(String);
  byId("finding").reset();
  fill("fates", new Set(sourceIds), (id) => fateChoice(id, muted.includes(id)));
  byId("lifts-mutes").hidden = !muted.length;
  byId("finding-status").textContent = "";
  showFates();
}

function sourcesTo(fate) {
  const choices = outcome() === "withdrawn" ? [...byId("fates").querySelectorAll("select")] : [];
  return choices.filter((choice) => choice.value === fate).map((choice) => choice.dataset.source);
}

// Null if the reviewer thinks better of an erasure.
export function confirmedFinding() {
  const erase = sourcesTo("erase");
  const question = `Erase ${quoted(erase)} for good? The answer and its prompt go from the log and from every case. This cannot be undone.`;
  if (erase.length && !window.confirm(question)) return null;
  return { outcome: outcome(), note: byId("note").value.trim(), mute: sourcesTo("mute"), erase };
}

byId("finding").addEventListener("change", showFates);
