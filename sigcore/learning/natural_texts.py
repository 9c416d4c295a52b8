"""The latest natural texts, and when they call for a new calibration."""

from collections import Counter, defaultdict, deque
from collections.abc import Collection, Iterable

from sigcore.learning.held import FEWEST_WORTH_A_CHANGE, HeldText, joined
from sigcore.profile import Profile
from sigcore.watermarks.evidence import Evidence

_MAX_TOKENS = 4000  # of one text; bounds memory
# Calibrating more often follows the stream more closely, and takes time from learning.
_FRESH_SHARE = 0.25  # while texts keep coming
_FRESH_TEXTS = 256
_FRESH_SHARE_WHEN_IDLE = 0.05
_IDLE_SECONDS = 2.0


def _content(text: HeldText) -> int:
    return hash(text.evidence.tokens.tobytes())


class NaturalTexts:
    """A text that is held several times, as after a retry, counts once."""

    def __init__(self, profile: Profile, fresh: int) -> None:
        self._needed = profile.decision.min_natural
        self._min_kept = profile.decision.min_kept
        self._wait = min(profile.bag.max_wait, _IDLE_SECONDS)
        self.held: deque[HeldText] = deque(maxlen=max(profile.bag.calibration_size, 2 * self._needed))
        self.fresh = fresh  # arrived since the last calibration
        self._long_enough: Counter[int] = Counter()  # by content
        self._latest_at = 0.0
        self._usable: Evidence | None = None

    @property
    def enough(self) -> bool:
        return len(self._long_enough) >= self._needed

    def usable(self) -> Evidence:
        if self._usable is None:
            self._usable = joined(first for first, *_ in self._by_content())
        return self._usable

    def usable_ids(self) -> list[list[str]]:
        """For each usable text, the records that hold it."""
        return [list(dict.fromkeys(str(text.label.id) for text in same)) for same in self._by_content()]

    def hold(self, text: HeldText, now: float) -> None:
        if len(self.held) == self.held.maxlen:
            self._count(self.held[0], -1)
        self.held.append(text._replace(evidence=text.evidence.take([0], _MAX_TOKENS)))
        self._count(self.held[-1], 1)
        self._latest_at = now
        self._usable = None

    def forget(self, ids: Collection[str]) -> set[str]:
        """Let go of those records, and return the ids that were held."""
        known = {str(text.label.id) for text in self.held}.intersection(ids)
        self.held = deque((text for text in self.held if str(text.label.id) not in known), self.held.maxlen)
        self._long_enough = Counter(map(_content, filter(self._is_long_enough, self.held)))
        self._usable = None
        return known

    def reason_to_calibrate(self, calibrated: bool, now: float, idle: bool) -> str | None:
        if not (self.fresh and self.enough):
            return None
        if not calibrated and self.fresh >= FEWEST_WORTH_A_CHANGE:
            return "enough natural texts have arrived"
        worthwhile = self.fresh >= max(FEWEST_WORTH_A_CHANGE, int(_FRESH_SHARE_WHEN_IDLE * len(self.held)))
        in_a_pause = idle and now - self._latest_at >= self._wait and (worthwhile or not calibrated)
        if in_a_pause or self.fresh >= max(_FRESH_SHARE * len(self.held), _FRESH_TEXTS):
            return "new natural texts have arrived"
        return None

    def _by_content(self) -> Iterable[list[HeldText]]:
        same = defaultdict(list)
        for text in filter(self._is_long_enough, self.held):
            same[_content(text)].append(text)
        return same.values()

    def _count(self, text: HeldText, change: int) -> None:
        if self._is_long_enough(text):
            content = _content(text)
            self._long_enough[content] += change
            if not self._long_enough[content]:
                del self._long_enough[content]

    def _is_long_enough(self, text: HeldText) -> bool:
        return len(text.evidence.tokens) >= self._min_kept
