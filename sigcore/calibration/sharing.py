"""How much natural texts share with a bag's signatures by chance, and which logged outputs they plainly copy."""

import msgspec
import numpy as np

from sigcore.calibration.measurement import Calibration
from sigcore.signatures.index import Index, Muted
from sigcore.signatures.ngram_index import NgramIndex
from sigcore.signatures.recognition import Recogniser
from sigcore.watermarks.evidence import Evidence

# What counts as a copy, by experiment. Lower mutes outputs over chance matches; higher lets copies raise the gate.
_COPY_SHARED = 20
_COPY_SUPPORT, _COPY_SHARE = 24, 0.3  # the share is of the natural text's tokens
_OUTLIERS = 0.002  # share of the natural texts that may pass for partial copies; if there are more, it is chance


def _with_lists(natural: Evidence, index: NgramIndex) -> tuple[int, list[Muted]]:
    matches = index.match(natural)
    support = matches.support()
    copied = support >= np.maximum(index.passage_sizes[matches.passages] / 2, _COPY_SHARED)
    copies = np.isin(matches.texts, matches.texts[copied])
    copied_passages = np.unique(matches.passages[copies & (support >= _COPY_SHARED // 2)])
    return int(support[~copies].max(initial=0)), list(map(index.passage, copied_passages))


def _with_records(natural: Evidence, recogniser: Recogniser) -> tuple[float, list[Muted]]:
    found = recogniser.recognise(natural, gate=1 << 30)
    plain = found.shared >= _COPY_SHARE * natural.lengths
    outlying = found.support > np.quantile(found.support * (found.trusted & ~plain), 1 - _OUTLIERS, method="higher")
    copies = (found.support >= _COPY_SUPPORT) & (plain | outlying | ~found.trusted)
    # A quotation that detectors would not act on needs no muting, and its record is still recognised.
    harmful = np.flatnonzero(copies & found.trusted)
    copied = [(recogniser.signatures[found.signature[text]].id, int(found.record[text])) for text in harmful]
    return float(found.support[~copies].max(initial=0)), copied


def measure(calibration: Calibration, natural: Evidence, index: Index) -> tuple[Calibration, list[Muted]]:
    """The calibration for these signatures, and what the natural texts copy: labelled both ways, it must accuse nobody.

    A look-up costs the same in a bag of any size, and so does this.
    """
    shared, passages = _with_lists(natural, index.ngrams) if index.ngrams else (0, [])
    support, records = _with_records(natural, index.recogniser) if index.recogniser else (0.0, [])
    measured = msgspec.structs.replace(
        calibration, signatures=tuple(index.ids), most_shared=shared, most_support=support
    )
    return measured, passages + records
