"""People's texts in three languages, proofread by the model and logged in each shape."""

import numpy as np
import pytest

from sigcore.detector import engine_of
from tests.reference.data import corpus, records
from tests.support import losses
from tests.support.logs import SHAPES
from tests.support.proofreading import assert_safe, rates, rates_after_loss
from tests.support.texts import human_texts


def originals(language, detector):
    if language == "russian":
        pieces = [record["token_ids"] for record in records("outside/human-russian") if len(record["token_ids"]) > 500]
        return [engine_of(detector).tokenizer.decode(np.array(ids[:600])).strip("\ufffd") for ids in pieces[:200]]
    if language == "code":
        return human_texts("code").test[:200]
    return [document.text for document in corpus("news-human-test")[:200]]


@pytest.mark.parametrize("language", ["english", "russian", "code"])
def test_no_shape_puts_an_original_at_risk(detector, language, tmp_path):
    texts = originals(language, detector)
    found = {shape: rates(detector, tmp_path, shape, texts) for shape in (None, *SHAPES)}
    print(language, *found.items(), sep="\n")
    assert found.pop(None).originals_named > 0.9
    for own in found.values():
        assert_safe(own)


@pytest.mark.parametrize("language", ["english", "russian", "code"])
def test_no_loss_that_a_log_shows_puts_an_original_at_risk(detector, language):
    texts = originals(language, detector)
    found = {loss.__name__: rates_after_loss(detector, loss, texts) for loss in (losses.unnoticed, *losses.LOSSES)}
    print(language, *found.items(), sep="\n")
    unprotected = found.pop("unnoticed")
    assert unprotected.originals_flagged > 0.5
    for own in found.values():
        assert own.originals_flagged <= 0.03
        assert own.outputs_flagged >= unprotected.outputs_flagged - 0.01
