// The reviewer's page: what is asked when, and when an answer no longer holds.

import { WrongToken, receiptResult, resultsFor } from "./asking.js";
import { byId } from "./elements.js";
import { clearResult, failure, goToResult, showResult } from "./result.js";
import { addResults, clearResults, goToResults } from "./results.js";

// The latest question. Its answer stays only while what it is about stays as it was.
let question = null;

const isWaiting = () => !byId("waiting").hidden;

function stopWaiting() {
  question?.control.abort();
  byId("waiting").hidden = true;
}

function sayProgress(words) {
  byId("progress").textContent = words;
}

// `answer` gives one result, or none if it has filled the table.
async function ask(isAboutText, answer) {
  stopWaiting();
  clearResult();
  const own = { control: new AbortController(), isAboutText, hasTurnedAway: false };
  question = own;
  byId("waiting").hidden = false;
  sayProgress("Checking…");
  byId("waiting").scrollIntoView({ block: "nearest" });
  const result = await answer(own.control.signal);
  if (own.control.signal.aborted) return;
  byId("waiting").hidden = true;
  if (result) showResult(result);
  if (!own.hasTurnedAway) (result ? goToResult : goToResults)();
}

// Each file has a request of its own, so that one which is refused costs the others nothing.
async function check(handIns, signal) {
  clearResults();
  if (!handIns.length) return failure("Enter a text, or choose a file.");
  const token = byId("token").value.trim();
  const profile = byId("profile").value.trim();
  try {
    for (const [done, handIn] of handIns.entries()) {
      const progress = handIns.length > 1 ? `Checking file ${done + 1} of ${handIns.length}…` : "Checking…";
      const onWait = (seconds) => sayProgress(`${progress} Your access token has to wait ${seconds} s for its turn.`);
      sayProgress(progress);
      const results = await resultsFor(handIn, { token, profile, onWait }, signal);
      if (signal.aborted) break;
      if (handIns.length === 1 && results.length === 1) return results[0];
      addResults(results);
    }
  } catch (error) {
    if (!(error instanceof WrongToken)) throw error;
    return failure(error.message);
  }
  return null;
}

byId("form").addEventListener("submit", (event) => {
  event.preventDefault();
  const files = [...byId("file").files].map((file) => ({ file }));
  const text = byId("text").value;
  const handIns = files.length || !text ? files : [{ text }];
  ask(!files.length, (signal) => check(handIns, signal));
});

byId("receipt-form").addEventListener("submit", (event) => {
  event.preventDefault();
  const [receipt] = byId("brought-receipt").files;
  const [file] = byId("brought-document").files;
  ask(!file, (signal) => receiptResult(receipt, { file, text: byId("text").value }, signal));
});

byId("cancel").addEventListener("click", () => {
  stopWaiting();
  const others = byId("several").hidden ? "Nothing was checked." : "Only the documents in the table were checked.";
  showResult(failure(others, "The check was cancelled"));
  goToResult();
});

// An answer does not take the focus from a reviewer who has gone on to something else.
for (const kind of ["input", "focusin"]) {
  document.addEventListener(kind, () => {
    if (question) question.hasTurnedAway = true;
  });
}

// Check takes the files if there are any, so turning to the text puts them aside.
function putFilesAside() {
  byId("file").value = "";
}

byId("text").addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
  putFilesAside();
  byId("form").requestSubmit();
});

// The table stays, and so does a check of files that is under way, since each of those results has its file's name.
byId("text").addEventListener("input", () => {
  putFilesAside();
  if (isWaiting() && question.isAboutText) stopWaiting();
  clearResult();
});

for (const id of ["profile", "brought-receipt", "brought-document"]) {
  byId(id).addEventListener("input", () => {
    stopWaiting();
    clearResult();
  });
}

function checkFiles() {
  if (byId("file").files.length) byId("form").requestSubmit();
}

byId("file").addEventListener("change", checkFiles);

// A file that is dropped on a field for a receipt is left to that field.
const holdsFiles = (event) => event.dataTransfer.types.includes("Files") && !event.target.matches?.("#receipt-form input");

document.addEventListener("dragover", (event) => {
  if (!holdsFiles(event)) return;
  event.preventDefault();
  byId("form").classList.add("dropping");
});

document.addEventListener("dragleave", () => byId("form").classList.remove("dropping"));

document.addEventListener("drop", (event) => {
  if (!holdsFiles(event)) return;
  event.preventDefault();
  byId("form").classList.remove("dropping");
  byId("file").files = event.dataTransfer.files;
  checkFiles();
});
