// The latest question to the server, of which the page waits for one at a time.

import { byId } from "./elements.js";

let question = null;

const isWaiting = () => !byId("waiting").hidden;

export const isWaitingAboutText = () => isWaiting() && question.isAboutText;

export function stopWaiting() {
  question?.control.abort();
  byId("waiting").hidden = true;
}

export function sayProgress(words) {
  byId("progress").textContent = words;
}

// What `answer` gives, or else what `cancelled` does, is passed to `show` and then to `goTo`.
export async function ask({ progress = "Checking…", answer, ...rest }) {
  stopWaiting();
  const own = { ...rest, control: new AbortController(), hasTurnedAway: false };
  question = own;
  byId("waiting").hidden = false;
  sayProgress(progress);
  byId("waiting").scrollIntoView({ block: "nearest" });
  const given = await answer(own.control.signal);
  if (own.control.signal.aborted) return;
  byId("waiting").hidden = true;
  own.show(given);
  if (!own.hasTurnedAway) own.goTo(given);
}

export function cancel() {
  if (!isWaiting()) return;
  stopWaiting();
  const given = question.cancelled();
  question.show(given);
  question.goTo(given);
}

// An answer does not take the focus from a reviewer who has gone on to something else.
for (const kind of ["input", "focusin"]) {
  document.addEventListener(kind, () => {
    if (question) question.hasTurnedAway = true;
  });
}
