"""sigstream bag: the same operations on a bag file and on the live service."""

import time
import uuid
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

import msgspec

from sigcore import Bag, BagError, BagSettings, ConfigError, load_bags, save_bags
from sigcore.hosting import Signature, Tokenizer, stored
from stream.cli.output import harmless, print_lines, say
from stream.cli.selection import bag_for, chosen
from stream.config import Config
from stream.kafka.bag_topic import BagTopic, Request, blob_messages, lineage
from stream.kafka.clients import producer, read_bag_topic, reader
from stream.kafka.connection import BrokerError

_ANSWER_SECONDS = 90


class FileBag:
    """Needs no configuration. With one, n-grams are shown as text, and imports are checked against its key."""

    def __init__(self, path: Path, profile: str | None, config: Config | None) -> None:
        self._path, self._bags, self._config = path, load_bags(path), config
        self.name, self.bag = chosen(self._bags, profile)

    @property
    def tokenizer(self) -> Tokenizer | None:
        known = self._config is not None and self.name in self._config.profile_tables
        return self._config.detector(self.name).tokenizer if self._config and known else None

    def retire(self, signature: Signature) -> None:
        self._save(self.bag.retiring(signature, "retired by hand", len(self.bag.retired) + BagSettings().max_retired))

    def restore(self, signature: Signature) -> None:
        self._save(self.bag.adding([signature]))

    def take_in(self, source: Path) -> None:
        bags = load_bags(source)
        other = next((bag for bag in bags.values() if bag.binding == self.bag.binding), None)
        if other is None:
            if self._config is None:
                raise ConfigError(
                    "the two bags were learned apart: give -c, so that both can be checked against the key"
                )
            detector = self._config.detector(chosen(self._config.profile_tables, self.name)[0])
            detector.use(self.bag)
            other = bag_for(detector, bags)
        self._save(self.bag.importing(other))

    def _save(self, bag: Bag) -> None:
        self.bag = bag
        save_bags(self._path, self._bags | {self.name: bag})


class LiveBag:
    """Changes are requests to the learner, which stays the only writer of the bag."""

    def __init__(self, config: Config, profile: str | None) -> None:
        self._config, self.name = config, chosen(config.profile_tables, profile)[0]
        self._detector = config.detector(self.name)
        self.tokenizer = self._detector.tokenizer
        with reader(config, "signatures") as source:
            self.bag = self._current(read_bag_topic(source, BagTopic([self.name])))

    def retire(self, signature: Signature) -> None:
        self._ask(Request(stored.FORMAT, "retire", time.time(), signature.id))
        self._expect(signature not in self.bag.signatures)

    def restore(self, signature: Signature) -> None:
        self._ask(Request(stored.FORMAT, "restore", time.time(), signature.id))
        self._expect(signature in self.bag.signatures)

    def take_in(self, source: Path) -> None:
        other = replace(bag_for(self._detector, load_bags(source)), retired=())
        manifest, blobs = stored.dismantle(other)
        messages, parts = blob_messages(lineage(self.name, self.bag), blobs)
        self._ask(Request(stored.FORMAT, "import", time.time(), manifest=manifest, parts=parts), messages)
        self._expect(all(signature in self.bag.signatures for signature in other.signatures[-1:]))

    def _current(self, bag_topic: BagTopic) -> Bag:
        bag, _, refusal = bag_topic.current(self._detector)
        if bag is None:
            raise BagError(refusal or f"profile {self.name} has no bag on the signatures topic: start its learner")
        return bag

    def _ask(self, request: Request, blobs: dict[bytes, bytes] | None = None) -> None:
        prefix, topic = lineage(self.name, self.bag), self._config.kafka.topic("signatures")
        key = f"{prefix}request/{uuid.uuid4().hex}".encode()
        bag_topic, deadline = BagTopic([self.name]), time.monotonic() + _ANSWER_SECONDS
        with producer(self._config) as client, reader(self._config, "signatures") as source:
            # The request goes first: while one is open, the learner clears no blobs away.
            for part, value in {key: msgspec.json.encode(request), **(blobs or {})}.items():
                client.send(topic, value, part, partition=0).get()
            while key in read_bag_topic(source, bag_topic).requests(prefix):
                if time.monotonic() > deadline:
                    raise BrokerError("no learner has answered yet; the request stays on the topic until one does")
                time.sleep(0.2)
        self.bag = self._current(bag_topic)

    def _expect(self, done: bool) -> None:
        if not done:
            raise BagError("the learner refused: see `sigstream tail --topic events`")


Store = FileBag | LiveBag


def _facts(bag: Bag, signature: Signature) -> dict[str, object]:
    reasons = [entry.reason for entry in bag.retired if entry.signature.id == signature.id]
    vouched = bag.calibration is not None and signature.id in bag.calibration.signatures
    return {
        "id": signature.id,
        "state": "retired" if reasons else "active",
        "created": datetime.fromtimestamp(signature.created, UTC).isoformat(timespec="seconds"),
        "order": signature.order,
        "ngrams": signature.ngram_count,
        **msgspec.structs.asdict(signature.report),
        "gap": signature.report.gap,
        "calibrated": vouched,
        "reason": reasons[0] if reasons else None,
    }


def summary(store: Store) -> str:
    bag = store.bag
    calibration = f"calibrated on {bag.calibration.texts} natural texts" if bag.calibration else "not calibrated"
    waiting = [s for s in bag.signatures if bag.calibration and s.id not in bag.calibration.signatures]
    return (
        f"profile {store.name}, bag {bag.version}: {len(bag.signatures)} active, {len(bag.retired)} retired"
        + f", {calibration}"
        + f"; {len(waiting)} not used until it is calibrated again" * bool(waiting)
        + "; corrected, as the live FPR passed the budget" * bool(bag.correction)
    )


def list_signatures(store: Store, as_json: bool) -> None:
    bag = store.bag
    rows = [_facts(bag, signature) for signature in (*bag.signatures, *(entry.signature for entry in bag.retired))]
    if as_json:
        print_lines(rows)
        return
    layout = "{id:<17} {state:<8} {created:<26} {ngrams:>7} {texts:>6} {objective:>9} {bound:>6}  {reason}"
    print(harmless(summary(store)))
    header: list[dict[str, object]] = [{name: name for name in row} for row in rows[:1]]
    for row in header + rows:
        print(harmless(layout.format_map({**row, "reason": row["reason"] or ""}).rstrip()))


def show(store: Store, prefix: str, count: int) -> None:
    signature, tokenizer = store.bag.find(prefix), store.tokenizer
    for name, value in _facts(store.bag, signature).items():
        if value is not None:
            print(harmless(f"{name:<14}{value}"))
    for ngram in signature.examples()[:count]:
        print(f"  {ngram.tolist()!s:<30}" + (repr(tokenizer.decode(ngram)) if tokenizer else ""))


def export(store: Store, out: Path, prefixes: Sequence[str]) -> None:
    bag = store.bag
    if prefixes:
        bag = replace(bag, signatures=tuple(dict.fromkeys(map(bag.find, prefixes))), retired=())
    save_bags(out, {store.name: bag})
    say(f"wrote {out}: bag {bag.version}, {len(bag.signatures)} active signatures")


def change(store: Store, action: Literal["retire", "restore"], prefix: str) -> None:
    signature = store.bag.find(prefix)
    if (signature in store.bag.signatures) != (action == "retire"):
        raise BagError(f"signature {signature.id} is already {'retired' if action == 'retire' else 'active'}")
    (store.retire if action == "retire" else store.restore)(signature)
    say(summary(store))


def take_in(store: Store, source: Path) -> None:
    store.take_in(source)
    say(summary(store))
