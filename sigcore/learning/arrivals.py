"""When outputs come, and so how long a silence is unusual."""

import msgspec

from sigcore.base.arrays import Floats

_MINUTE = 60
_DAY = 86_400
_MINUTES_OF_A_STREAM = 10  # an import that is made once comes in fewer
_DAYS_REMEMBERED = 14
_SHORTEST_STOP = 3600.0
_LONGEST_PAUSE = 4.0 * _DAY
_TIMES_THE_PAUSE = 2


class Arrivals(msgspec.Struct):
    first: float = 0.0
    last: float = 0.0
    minutes: int = 0  # in which an output came
    pauses: list[tuple[float, float]] = []  # the end and the length of each that no later one has exceeded

    def add(self, logged_at: Floats) -> None:
        latest = float(logged_at.max())
        is_one_minute = self.minutes and latest // _MINUTE == self.last // _MINUTE
        for own in [latest] if is_one_minute else logged_at.tolist():
            self._add(own)

    def _add(self, logged_at: float) -> None:
        if self.minutes and logged_at <= self.last:
            return
        pause = logged_at - self.last
        if self.minutes and pause * _TIMES_THE_PAUSE > _SHORTEST_STOP:
            self.pauses = [(end, length) for end, length in self.pauses if length > pause] + [(logged_at, pause)]
        if not self.minutes or logged_at // _MINUTE > self.last // _MINUTE:
            self.minutes += 1
            self.pauses = [(end, length) for end, length in self.pauses if logged_at - end < _DAYS_REMEMBERED * _DAY]
        self.first = self.first or logged_at
        self.last = logged_at

    @property
    def overdue_at(self) -> float | None:
        """When the next output is overdue, if they come as a stream."""
        if self.minutes < _MINUTES_OF_A_STREAM:
            return None
        longest = max((length for _, length in self.pauses), default=0.0)
        return self.last + min(max(_TIMES_THE_PAUSE * longest, _SHORTEST_STOP), _LONGEST_PAUSE)
