"""The latest natural texts with their evidence, and when they call for a new calibration."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from itertools import islice

from sigcore.bags.bag import Bag
from sigcore.learning.labels import FEWEST_WORTH_A_CHANGE
from sigcore.log.kept_texts import KeptTexts
from sigcore.log.scored_texts import ScoredTexts
from sigcore.scoring.scorer import Scorer
from sigcore.watermarks.evidence import Evidence

_MAX_TOKENS = 4000  # of one text; bounds memory
# Calibrating more often follows the stream more closely, and takes time from learning.
_FRESH_SHARE = 0.25  # while texts keep coming
_FRESH_TEXTS = 256
_FRESH_SHARE_WHEN_IDLE = 0.05
_IDLE_SECONDS = 2.0


def _content(text: ScoredTexts) -> int:
    return hash(text.evidence.tokens.tobytes())


class NaturalTexts:
    """The bag stores them. A text that several records hold counts once. Paper mode has no use for any."""

    def __init__(self, scorer: Scorer, bag: Bag) -> None:
        profile = scorer.profile
        self._scorer = scorer
        self._needed = profile.decision.min_natural
        self._min_kept = profile.decision.min_kept
        self._wait = min(profile.bag.max_wait, _IDLE_SECONDS)
        self.most = 0 if profile.decision.mode == "paper" else max(profile.bag.calibration_size, 2 * self._needed)
        self._latest_at = 0.0
        self.load(bag)

    def load(self, bag: Bag) -> None:
        """Start again from those that the bag holds."""
        self._held: deque[ScoredTexts] = deque()  # each is one text
        self._digests: Counter[int] = Counter()
        self._long_enough: Counter[int] = Counter()  # by content
        self._usable: Evidence | None = None
        for kept in bag.natural if self.most else ():
            texts = kept.scored(self._scorer)
            for number in range(len(texts)):
                self._hold(texts, number)
        self.fresh = sum(map(len, bag.fresh_natural))  # arrived since the last calibration
        self.unstored = 0  # the latest, which the bag lacks

    def __len__(self) -> int:
        return len(self._held)

    def __contains__(self, digest: int) -> bool:
        return digest in self._digests

    @property
    def enough(self) -> bool:
        return len(self._long_enough) >= self._needed

    def add(self, texts: ScoredTexts, number: int, now: float) -> None:
        if self.most:
            self._hold(texts, number)
            self.fresh += 1
            self.unstored = min(self.unstored + 1, self.most)
            self._latest_at = now

    def latest(self, count: int) -> KeptTexts:
        return KeptTexts.of(ScoredTexts.join(list(islice(self._held, len(self._held) - count, None)))).stored_only()

    def usable(self) -> Evidence:
        if self._usable is None:
            self._usable = Evidence.join([first.evidence for first, *_ in self._by_content()])
        return self._usable

    def usable_ids(self) -> list[list[str]]:
        """For each usable text, the records that hold it."""
        return [list(dict.fromkeys(str(text.ids[0]) for text in same)) for same in self._by_content()]

    def reason_to_calibrate(self, calibrated: bool, now: float, idle: bool) -> str | None:
        if not (self.fresh and self.enough):
            return None
        if not calibrated and self.fresh >= FEWEST_WORTH_A_CHANGE:
            return "enough natural texts have arrived"
        worthwhile = self.fresh >= max(FEWEST_WORTH_A_CHANGE, int(_FRESH_SHARE_WHEN_IDLE * len(self)))
        in_a_pause = idle and now - self._latest_at >= self._wait and (worthwhile or not calibrated)
        if in_a_pause or self.fresh >= max(_FRESH_SHARE * len(self), _FRESH_TEXTS):
            return "new natural texts have arrived"
        return None

    def _hold(self, texts: ScoredTexts, number: int) -> None:
        if len(self._held) == self.most:
            self._count(self._held.popleft(), -1)
        self._held.append(texts.take([number], _MAX_TOKENS))
        self._count(self._held[-1], 1)
        self._usable = None

    def _by_content(self) -> Iterable[list[ScoredTexts]]:
        same = defaultdict(list)
        for text in filter(self._is_long_enough, self._held):
            same[_content(text)].append(text)
        return same.values()

    def _count(self, text: ScoredTexts, change: int) -> None:
        _tally(self._digests, text.digests.item(), change)
        if self._is_long_enough(text):
            _tally(self._long_enough, _content(text), change)

    def _is_long_enough(self, text: ScoredTexts) -> bool:
        return len(text.evidence.tokens) >= self._min_kept


def _tally(counts: Counter[int], key: int, change: int) -> None:
    counts[key] += change
    if not counts[key]:
        del counts[key]
