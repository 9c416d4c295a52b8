// The reviewer's page: what is asked when, and when an answer no longer holds.

import { WrongToken, receiptResult, resultsFor } from "./asking.js";
import { byId } from "./elements.js";
import { clearResult, failure, showResult } from "./result.js";
import { addResults, clearResults, goToResults } from "./results.js";

// The question whose answer is awaited or shown. An answer stays only while what it is about stays as it was.
let question = null;

function stopWaiting() {
  question?.control.abort();
  byId("waiting").hidden = true;
}

function forgetAnswer() {
  stopWaiting();
  question = null;
  clearResult();
  clearResults();
}

function sayProgress(words) {
  byId("progress").textContent = words;
}

async function ask(isAboutText, answer) {
  forgetAnswer();
  const control = new AbortController();
  question = { control, isAboutText };
  byId("waiting").hidden = false;
  sayProgress("Checking…");
  byId("waiting").scrollIntoView({ block: "nearest" });
  const show = await answer(control.signal);
  if (control.signal.aborted) return;
  byId("waiting").hidden = true;
  show();
}

// Each file has a request of its own, so that one which is refused costs the others nothing.
async function check(handIns, signal) {
  if (!handIns.length) return () => showResult(failure("Enter a text, or choose a file."));
  const settings = { token: byId("token").value.trim(), profile: byId("profile").value.trim() };
  try {
    for (const [done, handIn] of handIns.entries()) {
      if (handIns.length > 1) sayProgress(`Checking file ${done + 1} of ${handIns.length}…`);
      const results = await resultsFor(handIn, settings, signal);
      if (signal.aborted) break;
      if (handIns.length === 1 && results.length === 1) return () => showResult(results[0]);
      addResults(results);
    }
  } catch (error) {
    if (!(error instanceof WrongToken)) throw error;
    return () => showResult(failure(error.message));
  }
  return goToResults;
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
  ask(!file, async (signal) => {
    const result = await receiptResult(receipt, { file, text: byId("text").value }, signal);
    return () => showResult(result);
  });
});

byId("cancel").addEventListener("click", () => {
  stopWaiting();
  const others = byId("several").hidden ? "Nothing was checked." : "Only the documents in the table were checked.";
  showResult(failure(others, "The check was cancelled"));
});

byId("text").addEventListener("keydown", (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) byId("form").requestSubmit();
});

// Check takes the files if there are any, so typing puts them aside. A check of files that is under way goes on.
byId("text").addEventListener("input", () => {
  byId("file").value = "";
  if (byId("waiting").hidden || question.isAboutText) forgetAnswer();
});

for (const id of ["profile", "brought-receipt", "brought-document"]) byId(id).addEventListener("input", forgetAnswer);

function checkFiles() {
  if (byId("file").files.length) byId("form").requestSubmit();
  else forgetAnswer();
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
