// The words that several parts of the page share. Times are put in the reader's own zone, which only the browser knows.

const LONG_TIME = new Intl.DateTimeFormat("en-GB", { dateStyle: "long", timeStyle: "long" });
const SHORT_TIME = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "short" });

// A log may give a time that no calendar has.
function formatted(format, seconds) {
  const date = new Date(1000 * seconds);
  return Number.isNaN(date.getTime()) ? "an unknown date" : format.format(date);
}

export const longTime = (seconds) => formatted(LONG_TIME, seconds);
export const shortTime = (seconds) => formatted(SHORT_TIME, seconds);
export const number = (count) => count.toLocaleString("en-GB");
export const quoted = (ids) => ids.map((id) => `“${id}”`).join(", ");
export const caseAddress = (checkId) => `#${new URLSearchParams({ case: checkId })}`;

// The server numbers a text that comes without a name.
export function documentName({ id, hashed }) {
  return id === null || (id === 0 && hashed === "text") ? "A text without a name" : `${id}`;
}

export function reviewInBrief({ outcome, reviewer, time }, inWords = shortTime) {
  return `${outcome === "upheld" ? "Upheld" : "Withdrawn"} by ${reviewer} on ${inWords(time)}`;
}
