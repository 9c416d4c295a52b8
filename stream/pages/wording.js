// The words that several parts of the page share. Times are put in the reader's own zone, which only the browser knows.

const LONG_TIME = new Intl.DateTimeFormat("en-GB", { dateStyle: "long", timeStyle: "long" });
const SHORT_TIME = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "short" });
const EXACT_TIME = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "medium" });
const UNITS_OF_TIME = Object.entries({ day: 86400, hour: 3600, minute: 60 });

// A log may give a time that no calendar has.
function formatted(format, seconds) {
  const date = new Date(1000 * seconds);
  return Number.isNaN(date.getTime()) ? "an unknown date" : format.format(date);
}

export const longTime = (seconds) => formatted(LONG_TIME, seconds);
export const shortTime = (seconds) => formatted(SHORT_TIME, seconds);
export const exactTime = (seconds) => formatted(EXACT_TIME, seconds);
export const number = (count) => count.toLocaleString("en-GB");
export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
export const quoted = (ids) => ids.map((id) => `“${id}”`).join(", ");
export const caseAddress = (checkId) => `#${new URLSearchParams({ case: checkId })}`;

export function percent(share) {
  const digits = share < 0.1 ? { maximumSignificantDigits: 2 } : { maximumFractionDigits: 0 };
  return share.toLocaleString("en-GB", { style: "percent", ...digits });
}

export function duration(seconds) {
  const [unit, length] = UNITS_OF_TIME.find(([, length]) => seconds >= 2 * length) ?? ["second", 1];
  return counted(Math.max(0, Math.floor(seconds / length)), unit);
}

// The server numbers a text that comes without a name.
export function documentName({ id, hashed }) {
  return id === null || (id === 0 && hashed === "text") ? "A text without a name" : `${id}`;
}

export function reviewInBrief({ outcome, reviewer, time }, inWords = shortTime) {
  return `${outcome === "upheld" ? "Upheld" : "Withdrawn"} by ${reviewer} on ${inWords(time)}`;
}
