"""A log in which the model hands people's own texts back, nearly unchanged."""

import json
from functools import cache
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from sigcore import learn
from sigcore.detector import engine_of
from stream.config.settings import LimitSettings
from stream.records.files.reading import ReadOptions, read_records
from stream.records.reader import Reader
from tests.support import losses
from tests.support.logs import Call, write_log
from tests.support.texts import flagged, sample_texts

OUTPUTS = 300


class Rates(NamedTuple):
    outputs_named: float
    originals_flagged: float
    originals_flagged_without_a_bag: float
    originals_named: float


class RatesAfterLoss(NamedTuple):
    outputs_flagged: float  # whose prompts are whole
    originals_flagged: float
    originals_flagged_without_a_bag: float


def proofread(original):
    return f"Here is your text.\n\n{original.replace(', ', ' ', 1)}"


def _calls(originals):
    outputs = [Call(f"out-{n}", "Go on.", text) for n, text in enumerate(sample_texts("news-watermarked")[:OUTPUTS])]
    edits = [Call(f"edit-{n}", f"Proofread:\n{text}", proofread(text)) for n, text in enumerate(originals)]
    return outputs, edits


def rates(detector, folder, shape, originals):
    outputs, edits = _calls(originals)
    if shape is None:  # as a check that these originals are at risk
        path = folder / "log"
        path.write_text("".join(json.dumps({"id": call.id, "text": call.answer}) + "\n" for call in outputs + edits))
    else:
        path = write_log(folder / "log", shape, outputs + edits)
    records = list(read_records([path], ReadOptions(label="watermarked"), LimitSettings(), labelled=True))
    logged = [replace(own.document, id=own.id) for own in records]
    bag = learn(detector, logged, sample_texts("news-natural")[:400])

    detector.use(bag.only(()))
    without = detector.detect_many(originals)
    detector.use(bag)
    found = detector.detect_many(originals)
    copies = zip(detector.detect_many([call.answer for call in outputs]), outputs, strict=True)
    return Rates(
        outputs_named=np.mean([bool(verdict.source) and verdict.source.id == call.id for verdict, call in copies]),
        originals_flagged=np.mean([verdict.watermarked for verdict in found]),
        originals_flagged_without_a_bag=np.mean([verdict.watermarked for verdict in without]),
        originals_named=np.mean([bool(verdict.source) for verdict in found]),
    )


def rates_after_loss(detector, loss, originals):
    count = cache(lambda text: len(engine_of(detector).tokenizer.encode([text])[0]))
    outputs, edits = _calls(originals)
    log = [*(losses.whole(call, count) for call in outputs), *(loss(call, count) for call in edits)]
    reader = Reader(labelled=True, label="watermarked")
    logged = [record.document for place, given in enumerate(log) for record in reader.read(given, place)]
    bag = learn(detector, logged, sample_texts("news-natural")[:400])

    detector.use(bag)
    with_bag = [flagged(detector, texts).mean() for texts in ([call.answer for call in outputs], originals)]
    detector.use(bag.only(()))
    without = flagged(detector, originals).mean()
    detector.use(None)
    return RatesAfterLoss(*with_bag, without)


def assert_safe(found):
    assert found.outputs_named >= 0.99
    assert max(found.originals_flagged, found.originals_named) <= 0.01
    assert found.originals_flagged <= found.originals_flagged_without_a_bag
