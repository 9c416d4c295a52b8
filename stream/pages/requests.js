// What all requests of the page share: the token, the way a document is sent, and refusals in words.

import { byId } from "./elements.js";

export const UNREACHED = "The server could not be reached, or the file could not be sent.";

// Nothing can be asked until the reviewer has put this right.
export class WrongToken extends Error {}

export const typedToken = () => byId("token").value.trim();

export function sentence(cause, fileName) {
  const startsWithName = fileName && cause.startsWith(fileName);
  return `${startsWithName ? cause[0] : cause[0].toUpperCase()}${cause.slice(1)}.`;
}

export function pause(seconds, signal) {
  return new Promise((resolve) => {
    setTimeout(resolve, 1000 * seconds);
    signal?.addEventListener("abort", resolve, { once: true });
  });
}

// A proxy in front refuses in its own words, and not as JSON.
export async function causeOf(response) {
  const { error } = await response.json().catch(() => ({}));
  const wait = response.headers.get("Retry-After");
  const ofProxy = response.status === 413 ? "the upload is too large for this server" : "the server did not answer";
  return `${sentence(typeof error === "string" && error ? error : ofProxy)}${wait ? ` Try again in ${wait} s.` : ""}`;
}

export function asJson(content) {
  return { type: "application/json", body: JSON.stringify(content) };
}

export function contentOf({ file, text }, profile = "") {
  if (!file) return asJson({ text, profile: profile || null });
  const form = new FormData();
  form.append("profile", profile);
  form.append("text_field", byId("text-field").value);
  form.append("file", file);
  return { body: form };
}

// It waits out a rate limit.
export async function send(address, { token, type, body, signal, onWait }) {
  if (/[^!-~]/.test(token)) throw new WrongToken("The access token is wrong.");
  const headers = { ...(type && { "Content-Type": type }), ...(token && { Authorization: `Bearer ${token}` }) };
  const attempt = () => fetch(address, { method: body ? "POST" : "GET", headers, body, signal });
  let response = await attempt();
  while (response.status === 429) {
    const seconds = Number(response.headers.get("Retry-After")) || 1;
    onWait?.(seconds);
    await pause(seconds, signal);
    response = await attempt();
  }
  if (response.status === 401) throw new WrongToken(token ? "The access token is wrong." : "Enter your access token.");
  return response;
}
