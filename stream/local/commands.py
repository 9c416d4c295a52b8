"""A local folder as a command's backend. It works beside a running service, and without one."""

import time
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack

import msgspec

from sigcore.hosting import DurableFolder
from stream.backend import labelling
from stream.backend.bag_records import Change
from stream.backend.disks import TemporaryDisks
from stream.backend.messages import DeadLetter
from stream.backend.waiting import wait_while_shrinking
from stream.config import Config
from stream.local.folder import LocalFolder
from stream.local.queues import Queues
from stream.local.shelf import FolderShelf
from stream.local.spool import spooled_files
from stream.local.status_file import last_report
from stream.records.lookup import without_values
from stream.records.record import Failure, Record

_POLL_SECONDS = 0.2


class LocalConnection(ExitStack):
    def __init__(
        self, config: Config, folder: LocalFolder, profiles: Collection[str], stand_in: Callable[[], None]
    ) -> None:
        """`stand_in` sees to it that the command has a learner of its own for `profiles`."""
        super().__init__()
        self._config = config
        self._folder = folder
        self._profiles = profiles
        self._stand_in = stand_in
        self._database = database = folder.open()
        self.callback(database.close)
        self.queues = Queues(database)
        self._shelf = FolderShelf(database, DurableFolder(folder.blobs), TemporaryDisks(config.profile_tables))

    def shelf(self) -> FolderShelf:
        self._shelf.show(self._shelf.read())
        return self._shelf

    def shelve(self, changes: Iterable[Change]) -> None:
        self._folder.check_usable()
        for change in changes:
            self._shelf.write(change)

    def send_labelled(self, records: Sequence[Record | Failure]) -> list[Failure]:
        prepared = labelling.prepare(records, self._config)
        self.queues.append([own.message for own in prepared if not isinstance(own, Failure)])
        return [own for own in prepared if isinstance(own, Failure)]

    def follow(self, kind: str, from_start: bool, idle: float | None) -> Iterator[list[bytes]]:
        return self._values_from(kind, 0 if from_start else self.queues.end(kind), idle)

    def _values_from(self, kind: str, position: int, idle: float | None) -> Iterator[list[bytes]]:
        last = time.monotonic()
        while True:
            if queued := self.queues.read(kind, position):
                yield [own.value for own in queued]
                position = queued[-1].offset + 1
                last = time.monotonic()
            elif idle is not None and time.monotonic() - last >= idle:
                return
            else:
                time.sleep(_POLL_SECONDS)

    def reports(self) -> list[bytes]:
        return last_report(self._folder.status_file, self._folder.has_server)

    def call_learner(self) -> None:
        if not (self._folder.has_server or self._folder.has_learner):
            self._stand_in()

    def waiting(self) -> dict[str, int]:
        return self.queues.waiting()

    def wait_for_first_bags(self) -> None:
        self._wait_for_learner(end=0)

    def wait_until_learned(self) -> None:
        self._wait_for_learner(self.queues.end("labelled"))

    def _wait_for_learner(self, end: int) -> None:
        self._wait_for(lambda: self._waiting_before(end) + self._lacks_a_bag(), "its learner")

    def wait_until_archived(self) -> None:
        end = self.queues.end("labelled")
        spooled = spooled_files(self._folder.checks)
        served = [name for name in self._profiles if self.shelf().heads(name) or not self._folder.has_server]

        def remaining() -> int:
            waiting = self.queues.waiting(end, even_learned=True)
            return sum(waiting.get(name, 0) for name in served) + sum(file.exists() for file in spooled)

        self._wait_for(remaining, "its learner or its archive")

    def _wait_for(self, remaining: Callable[[], int], whom: str) -> None:
        stalled = (
            f"records wait in {self._folder.path}, and {whom} is not getting on: see its log, whether the disk is "
            "full, and whether it was started before a profile was added"
        )
        wait_while_shrinking(remaining, stalled, self.call_learner)

    def _waiting_before(self, end: int) -> int:
        return sum(count for profile, count in self.queues.waiting(end).items() if profile in self._profiles)

    def scrub(self) -> list[str]:
        if self._config.has_archive:
            self.wait_until_archived()  # which is when the labelled records are deleted
        self._database.scrub()
        return []

    def erase_quotations(self, ids: Collection[str], user: str | None) -> None:
        wanted = set(ids)
        named = f'"user":{msgspec.json.encode(user).decode()}'

        def without_quotation(line: bytes) -> bytes:
            letter = msgspec.json.decode(line, type=DeadLetter)
            if str(letter.id) not in wanted and (user is None or named not in (letter.value or "")):
                return line
            return msgspec.json.encode(msgspec.structs.replace(letter, value=None, error=without_values(letter.error)))

        self.queues.rewrite("dead-letter", without_quotation)

    def _lacks_a_bag(self) -> bool:
        """A server that was started with other profiles will never make it."""
        shelf = self.shelf()
        return not self._folder.has_server and not all(map(shelf.heads, self._profiles))
