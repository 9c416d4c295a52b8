"""The signatures topic: how bags are laid out on it, and what it holds so far. docs/records.md has the format.

Keys are ``<profile>/<lineage>/...``. A lineage is the salt of a bag's binding, so a learner with another key or
other settings writes beside an existing bag and never over it.
"""

from collections import deque
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

import msgspec

from sigcore import Bag, BagError
from sigcore.hosting import Engine, stored

Message = tuple[bytes, bytes | None]

_PART_BYTES = 60_000
_HEADS_KEPT = 8


class Head(msgspec.Struct, frozen=True):
    """One record that switches to a bag and saves the learner's state, so that neither happens without the other."""

    format: int
    manifest: stored.Manifest
    parts: dict[str, stored.Count]  # per blob
    learner: bytes
    through: dict[int, int]  # per partition of the labelled topic, the first offset that is not accounted for


class Request(msgspec.Struct, frozen=True):
    """What `sigstream bag` asks of the learner, which alone writes heads."""

    format: int
    action: Literal["retire", "restore", "import"]
    time: float
    signature: str = ""  # to retire or restore
    manifest: stored.Manifest | None = None  # to import
    parts: dict[str, stored.Count] = {}


class Current(NamedTuple):
    bag: Bag | None
    head: Head | None
    refusal: str | None  # why the newest head on the topic is not this one


def lineage(profile: str, bag: Bag) -> str:
    return f"{profile}/{bag.binding.salt}/"


def blob_messages(prefix: str, blobs: Mapping[str, bytes]) -> tuple[dict[bytes, bytes], dict[str, int]]:
    """Blobs in parts that any broker accepts, and the number of parts of each."""
    messages: dict[bytes, bytes] = {}
    parts = {}
    for name, blob in blobs.items():
        starts = range(0, len(blob), _PART_BYTES)
        parts[name] = len(starts)
        messages |= {f"{prefix}blob/{name}/{n}".encode(): blob[at : at + _PART_BYTES] for n, at in enumerate(starts)}
    return messages, parts


class Publication(NamedTuple):
    """Each step is confirmed before the next, so that a reader never meets a head without its blobs."""

    blobs: list[Message]
    head: Message
    clean_up: list[Message]


class BagTopic:
    def __init__(self, profiles: Iterable[str]) -> None:
        self._values: dict[bytes, bytes] = {}
        self._heads: dict[str, dict[str, deque[bytes]]] = {name: {} for name in profiles}
        self.changed: set[str] = set()

    def apply(self, key: bytes | None, value: bytes | None) -> None:
        profile, _, rest = (key or b"").decode(errors="replace").partition("/")
        if key is None or profile not in self._heads:
            return
        salt, _, name = rest.partition("/")
        self.changed.add(profile)
        if name == "head":
            heads = self._heads[profile]
            history = heads.pop(salt, deque(maxlen=_HEADS_KEPT))
            if value is not None:
                history.append(value)
                heads[salt] = history  # now the last in the dict's order
        elif value is None:
            self._values.pop(key, None)
        else:
            self._values[key] = value

    def copy(self) -> "BagTopic":
        """For reading in another thread."""
        twin = BagTopic(())
        twin._values = dict(self._values)
        twin._heads = {name: {salt: past.copy() for salt, past in heads.items()} for name, heads in self._heads.items()}
        return twin

    def blob(self, prefix: str, name: str, parts: int) -> bytes | None:
        found = []
        for number in range(parts):
            if (part := self._values.get(f"{prefix}blob/{name}/{number}".encode())) is None:
                return None
            found.append(part)
        return b"".join(found)

    def current(self, detector: Engine) -> Current:
        """The newest bag that is whole and belongs to the detector's watermark."""
        refusal = None
        for salt, history in reversed(self._heads[detector.name].items()):
            for value in reversed(history):
                try:
                    head = stored.decode_versioned(value, Head, "the bag on the signatures topic")
                    return Current(self._open(detector, f"{detector.name}/{salt}/", head), head, refusal)
                except BagError as error:
                    refusal = refusal or str(error)
        return Current(None, None, refusal)

    def _open(self, detector: Engine, prefix: str, head: Head) -> Bag:
        if detector.bag is not None and stored.dismantle(detector.bag)[0] == head.manifest:
            return detector.bag
        detector.check(head.manifest.binding)
        return stored.assemble(head.manifest, lambda name: self.blob(prefix, name, head.parts.get(name, 1)))

    def requests(self, prefix: str) -> dict[bytes, bytes]:
        return self._under(f"{prefix}request/")

    def publication(self, profile: str, bag: Bag, learner: bytes, through: dict[int, int]) -> Publication:
        prefix = lineage(profile, bag)
        manifest, blobs = stored.dismantle(bag)
        wanted, parts = blob_messages(prefix, blobs)
        present = self._under(f"{prefix}blob/")
        head = msgspec.json.encode(Head(stored.FORMAT, manifest, parts, learner, through))
        unused = (
            [] if self.requests(prefix) else [key for key in present if key not in wanted]
        )  # an import brings blobs
        return Publication(
            [(key, part) for key, part in wanted.items() if present.get(key) != part],
            (f"{prefix}head".encode(), head),
            [(key, None) for key in unused],
        )

    def _under(self, prefix: str) -> dict[bytes, bytes]:
        start = prefix.encode()
        return {key: value for key, value in self._values.items() if key.startswith(start)}
