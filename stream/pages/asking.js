// The page's requests. Each gives results that are ready to show, with a failure for whatever went wrong.

import { failure } from "./result.js";

const UNREACHED = "The server could not be reached, or the file could not be sent.";

// No document can be checked until the reviewer has put this right.
export class WrongToken extends Error {}

function sentence(cause, fileName) {
  const startsWithName = fileName && cause.startsWith(fileName);
  return `${startsWithName ? cause[0] : cause[0].toUpperCase()}${cause.slice(1)}.`;
}

function pause(seconds, signal) {
  return new Promise((resolve) => {
    setTimeout(resolve, 1000 * seconds);
    signal.addEventListener("abort", resolve, { once: true });
  });
}

// A proxy in front refuses in its own words, and not as JSON.
async function causeOf(response) {
  const { error } = await response.json().catch(() => ({}));
  const wait = response.headers.get("Retry-After");
  const ofProxy = response.status === 413 ? "the upload is too large for this server" : "the server did not answer";
  return `${sentence(typeof error === "string" && error ? error : ofProxy)}${wait ? ` Try again in ${wait} s.` : ""}`;
}

function bodyOf({ file, text }, profile) {
  if (!file) return { type: "application/json", body: JSON.stringify({ text, profile: profile || null }) };
  const form = new FormData();
  form.append("profile", profile);
  form.append("file", file);
  return { body: form };
}

async function reviewsOf(handIn, { token, profile, onWait }, signal) {
  if (/[^!-~]/.test(token)) throw new WrongToken("The access token is wrong.");
  const { type, body } = bodyOf(handIn, profile);
  const headers = { ...(type && { "Content-Type": type }), ...(token && { Authorization: `Bearer ${token}` }) };
  const send = () => fetch("review?page=true", { method: "POST", headers, body, signal });
  let response = await send();
  while (response.status === 429) {
    const seconds = Number(response.headers.get("Retry-After")) || 1;
    onWait(seconds);
    await pause(seconds, signal);
    response = await send();
  }
  if (response.status === 401) throw new WrongToken(token ? "The access token is wrong." : "Enter your access token.");
  if (!response.ok) return [failure(await causeOf(response))];
  const results = await response.json();
  return results.map(({ id, review, problem }) => ({ id, ...(review ?? failure(sentence(problem, handIn.file?.name))) }));
}

// A document without an id of its own is named by the line of its file where it starts.
function partName(id, file) {
  return id.startsWith(`${file}:`) ? `from line ${id.slice(file.length + 1)}` : `“${id}”`;
}

// A hand-in is a file or a text. A file may hold several documents, as a mailbox does.
export async function resultsFor(handIn, settings, signal) {
  const reviews = await reviewsOf(handIn, settings, signal).catch((error) => {
    if (error instanceof WrongToken) throw error;
    return [failure(UNREACHED)];
  });
  const time = new Date().toLocaleString("en-GB", { dateStyle: "long", timeStyle: "long" });
  return reviews.map((review) => {
    const file = handIn.file?.name;
    const isPart = reviews.length > 1 && review.id !== file;
    const part = isPart ? `, ${partName(`${review.id}`, file)}` : "";
    const what = file ? `the file “${file}”${part}` : "a pasted text";
    return { ...review, isPart, name: `${file}${part}`, subject: `Check for the watermark in ${what}, on ${time}` };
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
    const { valid, statements, in_part: inPart } = await response.json();
    const subject = `${inPart ? "a document in " : ""}${file ? `“${file.name}”` : "the pasted text"}`;
    const headline = `The receipt is ${valid ? "true" : "not true"} for ${subject}`;
    return { verdict: valid ? "valid" : "error", headline, statements };
  } catch {
    return failure(UNREACHED, notChecked);
  }
}
