"""Records that Kafka no longer held when their turn came."""

import time
from typing import NamedTuple

from sigcore.hosting import Event


class Loss(NamedTuple):
    topic: str
    partition: int
    start: int  # the offset that was to be read next
    end: int | None  # the oldest that is left; None if the partition has started again, and nobody knows

    @property
    def records(self) -> int:
        return 0 if self.end is None else self.end - self.start

    def event(self, reader: str | None = None) -> Event:
        """It concerns every profile."""
        figures: dict[str, str | int | float] = {
            "topic": self.topic,
            "partition": self.partition,
            "first_offset": self.start,
            "made_again": self.end is None,
        }
        if self.end is None:
            reason = f"{self.topic} was made again, or cut back: what partition {self.partition} held from offset "
            reason += f"{self.start} is gone, and it is read from its start"
        else:
            reason = f"offsets {self.start} to {self.end - 1} of {self.topic}, partition {self.partition}, were "
            reason += "deleted before they were read: raise its retention"
            figures |= {"last_offset": self.end - 1, "next_offset": self.end, "records": self.records}
        if reader:
            reason = f"for {reader}, {reason}"
            figures["reader"] = reader
        return Event(event="records_lost", profile="*", time=time.time(), bag=0, reason=reason, figures=figures)
