// The requests to the archive. Each gives `found`, or a `problem` in words.

import { WrongToken, asJson, causeOf, contentOf, send, typedToken } from "./requests.js";

async function request(path, query, options, read = (response) => response.json()) {
  const address = `${path}?${new URLSearchParams({ ...query, page: true })}`;
  try {
    const response = await send(address, { token: typedToken(), ...options });
    return response.ok ? { found: await read(response) } : { problem: await causeOf(response) };
  } catch (error) {
    return { problem: error instanceof WrongToken ? error.message : "The server could not be reached." };
  }
}

const pathOf = (checkId) => `verdicts/${encodeURIComponent(checkId)}`;

// Without a hand-in, the case has its document only if that was kept.
export function fetchCase(checkId, handIn, signal) {
  return request(`${pathOf(checkId)}/case`, {}, { signal, ...(handIn && contentOf(handIn)) });
}

export function recordFinding(checkId, finding) {
  return request(`${pathOf(checkId)}/review`, {}, asJson(finding));
}

export function fetchHistory(filters, before, signal) {
  return request("verdicts", { ...filters, ...(before && { before }) }, { signal });
}

export function fetchCsv(filters, signal) {
  return request("verdicts", { ...filters, format: "csv" }, { signal }, (response) => response.blob());
}
