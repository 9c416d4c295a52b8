"""Requests that are logged apart from their responses, and wait for them."""

from collections import OrderedDict
from dataclasses import dataclass, field

from stream.records.provenance import UNKNOWN, Provenance
from stream.records.shapes.prompts import Shown, joined

STREAM_ROOM = 64 << 20  # characters, where a response can come at any later time

_ENTRY_SIZE = 400  # what remembering a prompt costs besides its characters
_NAME_SIZE = 200  # the same for a user or a model


@dataclass(slots=True)
class _Link:
    prompts: list[Shown] = field(default_factory=list)  # each once
    users: set[str] = field(default_factory=set)
    models: set[str] = field(default_factory=set)
    requests: int = 0
    response_ids: set[str] = field(default_factory=set)

    @property
    def size(self) -> int:
        names = sum(len(name) + _NAME_SIZE for name in (*self.users, *self.models))
        return sum(len(shown.prompt or ()) + _ENTRY_SIZE for shown in self.prompts) + names


def _only(names: set[str]) -> str | None:
    return next(iter(names)) if len(names) == 1 else None


class Requests:
    """Once there is no more room, the oldest are forgotten."""

    def __init__(self, room: float = STREAM_ROOM) -> None:
        self._room = room
        self._links: OrderedDict[str, _Link] = OrderedDict()
        self.were_answered = False  # any of them

    def note(self, name: str, shown: Shown, provenance: Provenance = UNKNOWN) -> None:
        """Two open batches may use one id. Their prompts are then both kept, which errs on the safe side."""
        link = self._links.pop(name, _Link())
        self._room += link.size
        if len(link.response_ids) >= link.requests:
            link = _Link()
        link.requests += 1
        if (shown.prompt or shown.sign) and shown not in link.prompts:
            link.prompts.append(shown)
        if provenance.user:
            link.users.add(provenance.user)
        if provenance.model:
            link.models.add(provenance.model)
        self._links[name] = link
        self._room -= link.size
        while self._room < 0:
            _, oldest = self._links.popitem(last=False)
            self._room += oldest.size

    def prompt_for(self, name: str | None, response_id: str) -> Shown:
        link = self._answered_by(name, response_id)
        return joined(link.prompts if link else ())

    def provenance_for(self, name: str | None, response_id: str) -> Provenance:
        """Where the requests of that name disagree it has no user, as a guess could erase another person's output."""
        link = self._answered_by(name, response_id)
        return Provenance(_only(link.users), _only(link.models)) if link else UNKNOWN

    def _answered_by(self, name: str | None, response_id: str) -> _Link | None:
        """None also if every request of that name has had another response, as in an earlier batch."""
        link = self._links.get(name or "")
        if link is None or len(link.response_ids - {response_id}) >= link.requests:
            return None
        link.response_ids.add(response_id)
        self.were_answered = True
        return link
