// Each source of a case: the document's stretch beside the logged answer, and the prompt below them.

import { byId, fact, fill, goTo, holding, linkButton, withText } from "./elements.js";
import { longTime, number } from "./wording.js";

const NOT_LOGGED = "Not logged";
const PIXELS_ABOVE_FIRST_MARK = 60;

function fold(text) {
  const unfold = linkButton("Show them", () => {
    const whole = withText("span", text);
    gap.replaceWith(whole);
    whole.tabIndex = -1;
    whole.focus({ preventScroll: true });
  });
  unfold.classList.add("screen-only");
  const gap = withText("span", `${number(text.length)} unmarked characters are left out here. `, ["fold"]);
  gap.append(unfold);
  return gap;
}

function piece({ text, marks }) {
  if (marks.includes("folded")) return fold(text);
  return marks.length ? withText("mark", text, marks) : text;
}

function pane(kind, title, pieces, place) {
  const text = withText("div", "", ["text"]);
  for (const own of pieces) text.append(piece(own));
  Object.assign(text, { dir: "auto", tabIndex: 0 });
  text.setAttribute("role", "region");
  text.setAttribute("aria-label", `${title}, for source ${place}`);
  const whole = holding("div", withText("h4", title), text);
  whole.classList.add("pane", kind);
  return whole;
}

function provenance({ model, user, time, is_time_of_logging: isTimeOfLogging }) {
  const list = withText("dl", "", ["provenance"]);
  list.append(
    fact(["Model", model ?? NOT_LOGGED]),
    fact(["User", user ?? NOT_LOGGED]),
    fact([isTimeOfLogging ? "Logged on" : "Made on", longTime(time)]),
  );
  return list;
}

function source({ title, stretch, output, warnings, statements }, place) {
  const panes = withText("div", "", ["panes"]);
  if (stretch) panes.append(pane("stretch", "In the document", stretch, place));
  if (output) panes.append(pane("answer", "The logged answer", output.answer, place));
  const card = holding("article", withText("h3", title));
  if (output) card.append(provenance(output));
  card.append(...warnings.map((warning) => withText("p", warning, ["warning"])));
  if (statements.length) card.append(withText("p", statements.join(" ")));
  card.append(panes);
  if (output?.prompt) card.append(pane("prompt", "Its prompt", output.prompt, place));
  return card;
}

function scrollToFirstMarks() {
  for (const text of byId("evidence").querySelectorAll(".text")) {
    const mark = text.querySelector("mark");
    const isOutOfSight = mark && mark.offsetTop > text.clientHeight / 2;
    if (isOutOfSight) text.scrollTop = mark.offsetTop - PIXELS_ABOVE_FIRST_MARK;
  }
}

export function showEvidence(evidence) {
  fill("evidence", evidence.entries(), ([index, own]) => source(own, index + 1));
  byId("sources").hidden = !evidence.length;
  byId("evidence-key").hidden = !byId("evidence").querySelector("mark");
  byId("look-again").hidden = evidence.every((own) => own.output);
  scrollToFirstMarks();
}

export function goToEvidence() {
  goTo(byId(byId("sources").hidden ? "document-heading" : "sources-heading"));
}
