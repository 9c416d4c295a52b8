"""What has been decided about a batch of texts, as arrays."""

from dataclasses import dataclass, field

import numpy as np

from sigcore.base.arrays import Bools, Floats, Ints
from sigcore.detection.winmax import Stretch
from sigcore.signatures.ngram_index import Matches
from sigcore.signatures.recognition import Recognitions

STAGES = ("baseline", "signature", "window", "predictor")
BASELINE, SIGNATURE, WINDOW, PREDICTOR = range(4)


@dataclass
class Decisions:
    """One entry per text."""

    total: Floats  # of the evidence that the toolkit's own detector counts
    scored: Floats
    z: Floats
    first_score: Floats
    score: Floats
    threshold: Floats
    sufficient: Bools
    unfamiliar: Bools  # unlike the calibration's texts, and so held to a higher threshold
    stage: Ints
    signature: Ints  # the place in the bag of the one that scored best; -1 if none ran
    filtered_z: Floats
    kept: Floats
    signatures: list[str]  # the ids in the bag; the same for all texts
    source: Ints  # the place in the bag of the signature that holds the record which the text reproduces; else -1
    dropped_share: Floats  # of the text's n-grams, those that the bag holds anywhere
    recognitions: Recognitions | None = None
    applied: Matches | None = None  # the n-grams of lists that were dropped
    windows: dict[int, Stretch] = field(default_factory=dict)

    @property
    def flagged(self) -> Bools:
        return self.sufficient & (self.score >= self.threshold)

    @property
    def used(self) -> set[str]:
        """The signatures that recognised a text, or that flagged one."""
        places = np.concatenate(
            [self.source[self.source >= 0], self.signature[self.flagged & (self.stage == SIGNATURE)]]
        )
        return {self.signatures[place] for place in set(places.tolist())}
