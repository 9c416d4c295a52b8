// The case under a result: fetching it, bringing its document again, and recording its review.

import { fetchCase, recordFinding } from "./archive.js";
import { byId, goTo } from "./elements.js";
import { goToEvidence, showEvidence } from "./evidence.js";
import { confirmedFinding, resetFinding } from "./finding.js";
import { fillResult } from "./result.js";
import { clearStanding, showStanding } from "./standing.js";

// The open case: its `result`, the `handIn` with its document, what was `found`, and the `control` of its request.
let open = null;

const sourceIds = () => open.found.evidence.map((own) => own.id);

function sayLoading(words, isUnderWay = false) {
  byId("case-loading").hidden = !words;
  byId("case-status").textContent = words;
  byId("case-cancel").hidden = !isUnderWay;
  byId("case-again").hidden = isUnderWay;
}

function show(found) {
  const isFirst = !open.found;
  open.found = found;
  if (found.has_document && byId("pieces").hidden) {
    const { statements, pieces } = found.in_words;
    fillResult({ ...open.result, statements, pieces });
  }
  sayLoading("");
  byId("case").hidden = false;
  byId("no-document").hidden = found.has_document;
  showStanding(found.verdict);
  showEvidence(found.evidence);
  if (isFirst) resetFinding(sourceIds(), found.verdict.review);
}

// It gives nothing if another request has taken its place, or the case was closed.
async function latest(handIn) {
  open.control?.abort();
  const { signal } = (open.control = new AbortController());
  const answer = await fetchCase(open.result.checkId, handIn, signal);
  return signal.aborted ? {} : answer;
}

async function load() {
  sayLoading("Fetching the case…", true);
  const { found, problem } = await latest(open.handIn);
  if (found) show(found);
  if (problem) sayLoading(`The case could not be fetched. ${problem}`);
}

// A file is read only once, and may hold other documents, so its judged text is sent in its place.
function handInOf({ pieces, handIn }) {
  const text = pieces.map((piece) => piece.text).join("");
  return text ? { text } : handIn;
}

// A result from the history comes with its case.
export function openCase(result) {
  open = { result, handIn: result.case ? null : handInOf(result) };
  if (result.case) show(result.case);
  else load();
}

export function closeCase() {
  open?.control?.abort();
  open = null;
  sayLoading("");
  byId("case").hidden = true;
  byId("bring").reset();
  byId("bring-status").textContent = "";
  clearStanding();
  showEvidence([]);
  resetFinding();
}

export const isDocumentWanted = () => byId("bring").offsetParent !== null;

export function bringFile(files) {
  byId("brought-file").files = files;
  byId("bring").requestSubmit();
}

async function bringDocument() {
  const [file] = byId("brought-file").files;
  const text = byId("brought-text").value;
  byId("bring-status").textContent = file || text ? "Comparing…" : "Paste the text, or choose its file.";
  byId("bring-status").scrollIntoView({ block: "nearest" });
  if (!file && !text) return;
  const { found, problem = "" } = await latest({ file, text });
  if (problem) byId("bring-status").textContent = problem;
  if (!found) return;
  open.handIn = { file, text };
  show(found);
  goToEvidence();
}

async function record() {
  const own = open;
  const finding = !own.isRecording && confirmedFinding();
  if (!finding) return;
  own.isRecording = true;
  byId("finding-status").textContent = "Recording…";
  const { found: verdict, problem } = await recordFinding(own.result.checkId, finding);
  own.isRecording = false;
  if (verdict) document.dispatchEvent(new CustomEvent("reviewed", { detail: verdict }));
  if (open !== own) return;
  if (problem) {
    byId("finding-status").textContent = `The review may not have been recorded. ${problem}`;
    return;
  }
  const remaining = own.found.evidence.filter(({ id }) => !finding.erase.includes(id));
  resetFinding(sourceIds(), verdict.review);
  show({ ...own.found, verdict, evidence: remaining });
  byId("finding-status").textContent = "The review was recorded.";
  goTo(byId("review-heading"));
  if (finding.erase.length) load();
}

function onSubmit(id, act) {
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    act();
  });
}

onSubmit("bring", bringDocument);
onSubmit("finding", record);
byId("brought-file").addEventListener("change", bringDocument);

byId("brought-text").addEventListener("input", () => {
  open.control?.abort();
  byId("brought-file").value = "";
  byId("bring-status").textContent = "";
});

for (const id of ["case-again", "look-again"]) byId(id).addEventListener("click", load);

byId("case-cancel").addEventListener("click", () => {
  open.control.abort();
  sayLoading("The case was not fetched.");
  byId("case-again").focus();
});
