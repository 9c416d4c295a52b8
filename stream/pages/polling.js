// Asking the server the same thing every few seconds, for as long as the page can be seen.

import { WrongToken, causeOf, pause, send, typedToken } from "./requests.js";

const PAUSE_SECONDS = 4;
const PATIENCE_SECONDS = 10;
const LASTING_REFUSALS = [403, 501];

async function answerFrom(address, stopped) {
  const signal = AbortSignal.any([stopped, AbortSignal.timeout(1000 * PATIENCE_SECONDS)]);
  try {
    const response = await send(address, { token: typedToken(), signal });
    if (response.ok) return { found: await response.json() };
    return { problem: await causeOf(response), isLasting: LASTING_REFUSALS.includes(response.status) };
  } catch (error) {
    if (error instanceof WrongToken) return { problem: error.message, isLasting: true };
    return { problem: "The server could not be reached." };
  }
}

function untilVisible() {
  if (!document.hidden) return null;
  return new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
}

// `show` is given `found`, or a `problem` in words. It ends with a problem that `isLasting`, or once it is `stopped`.
export async function poll(address, show, stopped) {
  while (!stopped.aborted) {
    const answer = await answerFrom(address, stopped);
    if (stopped.aborted) return;
    await show(answer);
    if (answer.isLasting) return;
    await pause(PAUSE_SECONDS);
    await untilVisible();
  }
}
