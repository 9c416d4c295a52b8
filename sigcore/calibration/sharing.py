"""How much natural texts share with a bag by chance, and which logged outputs they plainly copy."""

from collections.abc import Collection, Sequence

import msgspec
import numpy as np

from sigcore.calibration.measurement import Measurement
from sigcore.recognition import policy
from sigcore.recognition.index import Index
from sigcore.recognition.kinds import COPY
from sigcore.recognition.mutes import Mute
from sigcore.recognition.recogniser import Recogniser
from sigcore.signatures.ngram_index import NgramIndex
from sigcore.watermarks.evidence import Evidence

_COPY_SHARED = 20  # n-grams of a list. Lower mutes passages over chance matches; higher lets copies raise the gate.
_MOST_SUPPORTS = 600

RecordsByText = Sequence[Collection[str]]  # the ids of the records that hold each text


def _with_lists(
    natural: Evidence, ids: RecordsByText, index: NgramIndex, groups: Sequence[str]
) -> tuple[int, list[Mute]]:
    matches = index.match(natural)
    support = matches.support()
    texts = matches.texts
    copied = support >= np.maximum(index.passage_sizes[matches.passages] / 2, _COPY_SHARED)
    # A few texts that share far more than the rest are edited copies, and must not raise the gate either.
    most_by_text = np.zeros(len(natural), np.int64)
    np.maximum.at(most_by_text, texts, support)
    usual_most = np.quantile(most_by_text, 1 - policy.WRONG_LABELS, method="lower")
    copied |= support >= max(2 * usual_most, _COPY_SHARED)

    copies = np.isin(texts, texts[copied])
    muting = copies & (support >= _COPY_SHARED // 2)
    pairs = dict.fromkeys(zip(matches.passages[muting].tolist(), texts[muting].tolist(), strict=True))
    passages = [(index.passage(passage), text) for passage, text in pairs]
    mutes = [Mute(groups[signature], number, name) for (signature, number), text in passages for name in ids[text]]
    return int(support[~copies].max(initial=0)), mutes


def _with_outputs(
    natural: Evidence, ids: RecordsByText, recogniser: Recogniser, groups: Sequence[str]
) -> tuple[tuple[float, ...], list[Mute]]:
    rows = recogniser.candidates(natural).rows
    rows = recogniser.traced(natural, rows[rows["support"] >= policy.LEAST_GATE])
    by_chance = rows[~np.isin(rows["text"], rows["text"][rows["kind"] == COPY])]
    supports = np.zeros(len(natural))
    np.maximum.at(supports, by_chance["text"], by_chance["support"])
    highest = np.sort(supports[supports > 0])[::-1][:_MOST_SUPPORTS]

    muting = rows[policy.mutes_its_output(rows["kind"], rows["trust"], rows["coverage"])]
    mutes = [Mute(groups[row["group"]], int(row["number"]), name) for row in muting for name in ids[row["text"]]]
    return tuple(highest.round(3).tolist()), mutes


def measure(
    measurement: Measurement, natural: Evidence, ids: RecordsByText, index: Index
) -> tuple[Measurement, list[Mute]]:
    """The measurement for this index, and the mutes that the natural texts, which have these ids, call for.

    A look-up costs the same in a bag of any size, and so does this.
    """
    of_lists = [index.ids[place] for place in index.ngram_places]
    shared, passages = _with_lists(natural, ids, index.ngrams, of_lists) if index.ngrams else (0, [])
    supports, outputs = _with_outputs(natural, ids, index.recogniser, index.ids) if index.recogniser else ((), [])
    return msgspec.structs.replace(measurement, most_shared=shared, chance_supports=supports), passages + outputs
