// The printable report. It is made here, from what the page shows, so that the server need not keep the text.

import { byId, offer } from "./elements.js";
import { longTime } from "./wording.js";

function date() {
  byId("made").textContent = `Report of a check for the watermark, made on ${longTime(Date.now() / 1000)}`;
}

function report() {
  date();
  const style = [...document.styleSheets].flatMap((sheet) => [...sheet.cssRules]).map((rule) => rule.cssText);
  const content = byId("report").cloneNode(true);
  for (const part of content.querySelectorAll(".screen-only, [hidden]")) part.remove();
  for (const anchor of content.querySelectorAll("a")) anchor.replaceWith(anchor.textContent);
  for (const part of content.querySelectorAll("[tabindex]")) part.removeAttribute("tabindex");
  return `<!doctype html><html lang="en"><meta charset="utf-8"><title>Report of a check for the watermark</title>
<meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<style>${style.join("\n")}</style>${content.outerHTML}</html>`;
}

export function offerReport() {
  offer("report-link", byId("downloads").hidden ? "" : report(), "text/html");
}

// The case, its review and the date may all have changed since the result came.
for (const kind of ["click", "contextmenu"]) byId("report-link").addEventListener(kind, offerReport);
window.addEventListener("beforeprint", date);
