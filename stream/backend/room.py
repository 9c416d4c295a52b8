"""How many records go into the next delivery."""

DELIVERY_SECONDS = 2.0
_FEWEST = 4


class Room:
    """Slow work, such as a language model's, comes in small deliveries, so that nothing waits long for an agent."""

    def __init__(self, most: int) -> None:
        self._most = most
        self.records = 8 * _FEWEST

    def fit(self, records: int, seconds: float) -> None:
        """To what the last delivery held, and how long it took."""
        if records and seconds > DELIVERY_SECONDS:
            self.records = max(int(records * DELIVERY_SECONDS / seconds), _FEWEST)
        elif records == self.records and seconds < DELIVERY_SECONDS / 2:
            self.records = min(2 * self.records, self._most)
