// A result and its case come and go together.

import { closeCase, openCase } from "./case.js";
import { clearResult, showResult } from "./result.js";

export function showAnswer(result, cameFrom = null) {
  closeCase();
  showResult(result, cameFrom);
  if (result.checkId) openCase(result);
}

export function clearAnswer() {
  closeCase();
  clearResult();
}
