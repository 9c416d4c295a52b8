// The requests for a check. Each gives results that are ready to show, with a failure for whatever went wrong.

import { UNREACHED, WrongToken, causeOf, contentOf, send, sentence } from "./requests.js";
import { failure } from "./result.js";
import { longTime } from "./wording.js";

async function reviewsOf(handIn, { token, profile, onWait }, signal) {
  const response = await send("review?page=true", { token, onWait, signal, ...contentOf(handIn, profile) });
  if (!response.ok) return [failure(await causeOf(response))];
  const results = await response.json();
  return results.map(({ id, review, problem, check_id: checkId }) => ({
    id,
    checkId,
    ...(review ?? failure(sentence(problem, handIn.file?.name))),
  }));
}

// A document without an id of its own is named by its place in its file, or by the line where it starts.
function partName(id, file) {
  const place = id.slice(file.length + 1);
  if (id.startsWith(`${file}/`)) return place;
  return id.startsWith(`${file}:`) ? `from line ${place.replace("/", ", ")}` : `“${id}”`;
}

// A hand-in is a file or a text. A file may hold several documents, as a mailbox or a zip file does.
export async function resultsFor(handIn, settings, signal) {
  const reviews = await reviewsOf(handIn, settings, signal).catch((error) => {
    if (error instanceof WrongToken) throw error;
    return [failure(UNREACHED)];
  });
  const time = longTime(Date.now() / 1000);
  return reviews.map((review) => {
    const file = handIn.file?.name;
    const isPart = (reviews.length > 1 && review.id !== file) || `${review.id}`.startsWith(`${file}/`);
    const part = isPart ? `, ${partName(`${review.id}`, file)}` : "";
    const what = file ? `the file “${file}”${part}` : "a pasted text";
    const subject = `Check for the watermark in ${what}, on ${time}`;
    return { ...review, handIn, isPart, name: `${file}${part}`, subject };
  });
}

export async function receiptResult(receipt, { file, text }, signal) {
  const notChecked = "The receipt was not checked";
  if (!receipt.size) return failure("The receipt's file is empty.", notChecked);
  if (!file && !text) return failure("Choose its document, or paste its text.", notChecked);
  const form = new FormData();
  form.append("receipt", receipt);
  form.append("file", file ?? new Blob([text])); // a field of text would get other line ends
  try {
    const response = await fetch("verify?page=true", { method: "POST", body: form, signal });
    if (!response.ok) return failure(await causeOf(response), notChecked);
    const { valid, withdrawn, statements, in_part: inPart } = await response.json();
    const subject = `${inPart ? "a document in " : ""}${file ? `“${file.name}”` : "the pasted text"}`;
    if (valid && withdrawn) {
      return { verdict: "withdrawn", headline: `The verdict was withdrawn, though the receipt is true for ${subject}`, statements };
    }
    const headline = `The receipt is ${valid ? "true" : "not true"} for ${subject}`;
    return { verdict: valid ? "valid" : "error", headline, statements };
  } catch {
    return failure(UNREACHED, notChecked);
  }
}
