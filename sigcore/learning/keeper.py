"""Every change of the bag, each with its event."""

from dataclasses import replace

import msgspec
import numpy as np

from sigcore.bags.bag import Bag, FprCorrection
from sigcore.calibration.measurement import calibrate
from sigcore.detection.decision import Rule
from sigcore.learning.events import Event, Kind
from sigcore.learning.natural_texts import NaturalTexts
from sigcore.scoring.scorer import Scorer
from sigcore.signatures.signature import Signature
from sigcore.stats.drift import Figure
from sigcore.stats.rates import Rate

Figures = dict[str, Figure]


class BagKeeper:
    """`now` stamps the events; its owner keeps it current."""

    def __init__(self, scorer: Scorer, name: str, bag: Bag, natural: NaturalTexts) -> None:
        self._scorer, self._name, self._natural = scorer, name, natural
        self._settings = scorer.profile.bag
        self.events: list[Event] = []
        self.now = 0.0
        self._use(bag)

    def _use(self, bag: Bag) -> None:
        self.bag, self.rule = bag, Rule(self._scorer, bag)
        self.uncorrected_rule = Rule(self._scorer, replace(bag, correction=None)) if bag.correction else self.rule

    def emit(self, kind: Kind, reason: str, signature: str | None = None, figures: Figures | None = None) -> None:
        self.events.append(
            Event(
                event=kind,
                profile=self._name,
                time=self.now,
                bag=self.bag.version,
                reason=reason,
                signature=signature,
                figures=figures or {},
            )
        )

    def extend(self, larger: Bag, kind: Kind, reason: str, figures: Figures | None, calibrating: bool) -> None:
        """Go on with a bag that has more signatures. It is calibrated before anyone can see it."""
        first_event, known, most = len(self.events), self.bag.signatures, self._settings.max_signatures
        self._use(larger)
        for signature in larger.signatures:
            if signature not in known:
                self.emit(kind, reason, signature.id, figures)
        while len(self.bag.signatures) > most:
            self._retire(self.bag.signatures[0], f"the bag is full (max_signatures = {most})")
        if calibrating:
            self.calibrate("the bag changed")
        self.events[first_event:] = [
            msgspec.structs.replace(event, bag=self.bag.version) for event in self.events[first_event:]
        ]

    def retire(self, signature: Signature, reason: str, figures: Figures | None = None) -> None:
        self._retire(signature, reason, figures)
        self.calibrate("the bag changed")

    def _retire(self, signature: Signature, reason: str, figures: Figures | None = None) -> None:
        self._use(self.bag.retiring(signature, reason, self._settings.max_retired))
        self.emit("retired", reason, signature.id, figures)

    def correct(self, correction: FprCorrection | None, rate: Rate) -> None:
        self._use(replace(self.bag, version=self.bag.version + 1, correction=correction))
        figures: Figures = {"fpr": rate.value, "fpr_lower": rate.lower(), "texts": rate.trials}
        if correction is None:
            self.emit("within_budget", "uncorrected, the false-positive rate is within budget", figures=figures)
        else:
            figures |= msgspec.structs.asdict(correction)
            self.emit("over_budget", f"{rate.hits} of the last {rate.trials} natural texts were flagged", None, figures)
            self.calibrate("the false-positive rate passed the budget")

    def calibrate(self, reason: str) -> None:
        if not self._natural.enough:
            return
        scheme, bag = self._scorer.scheme, self.bag
        weight_order = min(scheme.keying.context + 1, 2)
        calibration, weights, copied = calibrate(self._natural.usable(), bag.index, scheme.null, weight_order)
        muted = (*bag.muted, *copied)
        self._use(replace(bag, version=bag.version + 1, calibration=calibration, weights=weights, muted=muted))
        self._natural.fresh = 0
        figures: Figures = {
            "texts": calibration.texts,
            "threshold_200": round(float(self.rule.thresholds.at(np.array([200.0]))[0]), 4),
            "gate": self.rule.thresholds.gate,
            "muted": len(muted),
        }
        self.emit("recalibrated", reason, figures=figures)
