// The reviewer's page: what is asked when, and when an answer no longer holds.

import { clearAnswer, showAnswer } from "./answer.js";
import { receiptResult, resultsFor } from "./asking.js";
import { bringFile, isDocumentWanted } from "./case.js";
import { closeConsole } from "./console.js";
import { byId } from "./elements.js";
import { clearHistory } from "./history.js";
import { ask, cancel, isWaitingAboutText, sayProgress, stopWaiting } from "./question.js";
import { WrongToken, typedToken } from "./requests.js";
import { failure, goToResult } from "./result.js";
import { addResults, clearResults, goToResults } from "./results.js";
import { turnToCheck } from "./views.js";

// `answer` gives one result, or none if it has filled the table.
function askForResult(isAboutText, answer) {
  clearAnswer();
  ask({
    isAboutText,
    answer,
    show: (result) => result && showAnswer(result),
    goTo: (result) => (result ? goToResult() : goToResults()),
    cancelled: () => {
      const others = byId("several").hidden ? "Nothing was checked." : "Only the documents in the table were checked.";
      return failure(others, "The check was cancelled");
    },
  });
}

// Each file has a request of its own, so that one which is refused costs the others nothing.
async function check(handIns, signal) {
  clearResults();
  if (!handIns.length) return failure("Enter a text, or choose a file.");
  const token = typedToken();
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
  askForResult(!files.length, (signal) => check(handIns, signal));
});

byId("receipt-form").addEventListener("submit", (event) => {
  event.preventDefault();
  const [receipt] = byId("brought-receipt").files;
  const [file] = byId("brought-document").files;
  askForResult(!file, (signal) => receiptResult(receipt, { file, text: byId("text").value }, signal));
});

byId("cancel").addEventListener("click", cancel);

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
  if (isWaitingAboutText()) stopWaiting();
  clearAnswer();
});

for (const id of ["profile", "text-field", "brought-receipt", "brought-document"]) {
  byId(id).addEventListener("input", () => {
    stopWaiting();
    clearAnswer();
  });
}

// What one token has read is not for the holder of the next.
byId("token").addEventListener("input", () => {
  stopWaiting();
  clearAnswer();
  clearResults();
  clearHistory();
  closeConsole();
});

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
  if (isDocumentWanted()) return bringFile(event.dataTransfer.files);
  turnToCheck();
  byId("file").files = event.dataTransfer.files;
  checkFiles();
});
