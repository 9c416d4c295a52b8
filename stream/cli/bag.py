"""sigstream bag: the same operations on a bag file and on the live service."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

import msgspec

from sigcore import Bag, BagError, save_bags
from sigcore.hosting import Group, SolveReport
from stream.cli.bag_stores import Store
from stream.cli.output import harmless, print_lines, say

_NOT_SOLVED = SolveReport(texts=0, objective=0, bound=0, status="waiting", seconds=0.0)


def _time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds")


def _state(group: Group) -> str:
    """To a user of these commands a stale signature is a retired one, and its `reason` tells the two apart."""
    if group.retired or group.stale:
        return "retired"
    return "active" if group.signature else "waiting"


def _facts(group: Group) -> dict[str, object]:
    signature = group.signature
    report = signature.report if signature else _NOT_SOLVED
    return {
        "id": group.id,
        "state": _state(group),
        "created": _time(group.created),
        "order": signature.order if signature else group.log[0].outline.order,
        "ngrams": signature.ngram_count if signature else 0,
        **msgspec.structs.asdict(report),
        "gap": report.gap,
        "calibrated": group.vouched,
        "reason": group.retired or group.stale,
        "outputs_named": 0 if group.retired else group.output_count,
        "unsolved": group.unsolved_count,
        "bundle": None,  # a released field
    }


def summary(profile: str, bag: Bag) -> str:
    stale = sum(bool(group.stale) for group in bag.groups)
    parts = [f"profile {profile}, bag {bag.version}: {len(bag.active)} active, {stale + len(bag.retired)} retired"]
    if bag.calibration:
        parts[0] += f", calibrated on {bag.calibration.texts} natural texts"
        if unvouched := sum(not group.vouched for group in bag.active):
            parts.append(f"{unvouched} not used until it is calibrated again")
    else:
        parts[0] += ", not calibrated"
    if unsolved := sum(group.unsolved_count for group in bag.waiting):
        parts.append(f"{unsolved:,} {'output waits' if unsolved == 1 else 'outputs wait'} to be solved")
    if stale:
        parts.append(f"{stale} of the retired only went stale, and still name their outputs")
    if muted := bag.muted_outputs:
        parts.append(f"{muted} {'output is' if muted == 1 else 'outputs are'} muted")
    if bag.correction:
        parts.append("corrected, as the live FPR passed the budget")
    return "; ".join(parts)


def _memory(bag: Bag) -> str:
    if not bag.output_count:
        return "it names no outputs"
    oldest = min(group.created for group in bag.groups if group.output_count)
    return f"it names {bag.output_count:,} outputs, the oldest learned at {_time(oldest)}"


def _warn_if_outdated(store: Store) -> None:
    if store.outdated:
        say(f"warning: {store.outdated}")


def list_signatures(store: Store, as_json: bool) -> None:
    _warn_if_outdated(store)
    bag = store.bag
    rows = [_facts(group) for group in bag.all_groups if group.log or group.signature]
    if as_json:
        print_lines(rows)
        return
    layout = "{id:<17} {state:<8} {created:<26} {ngrams:>7} {texts:>6} {objective:>9} {bound:>6}  {reason}"
    print(harmless(f"{summary(store.name, bag)}; {_memory(bag)}"))
    for number, row in enumerate(rows):
        if number == 0:
            print(layout.format_map({name: name for name in row}))
        print(harmless(layout.format_map({**row, "reason": row["reason"] or ""}).rstrip()))


def _mute_facts(bag: Bag) -> Iterator[dict[str, object]]:
    """A list of n-grams does not know its outputs, so there a passage is muted."""
    by_id = {group.id: group for group in bag.all_groups}
    for mute in bag.muted:
        group = by_id[mute.group]
        output = group.output(mute.number)
        if output or not group.log:
            yield {
                "output": output.id if output else None,
                "passage": None if output else mute.number,
                "signature": group.id,
                "state": _state(group),
                "natural": mute.by,
            }


def list_mutes(store: Store, as_json: bool) -> None:
    _warn_if_outdated(store)
    bag = store.bag
    rows = list(_mute_facts(bag))
    if as_json:
        print_lines(rows)
        return
    print(harmless(summary(store.name, bag)))
    layout = "{signature:<17} {state:<8} {output:<30} {natural}"
    header = layout.format(signature="signature", state="state", output="output", natural="natural record")
    print(header if rows else "no output is muted")
    for row in rows:
        output = f"passage {row['passage']}" if row["output"] is None else repr(row["output"])
        natural = "unknown" if row["natural"] is None else repr(row["natural"])
        print(harmless(layout.format_map({**row, "output": output, "natural": natural})))


def show(store: Store, prefix: str, count: int) -> None:
    _warn_if_outdated(store)
    group = store.bag.find(prefix)
    tokenizer = store.tokenizer
    for name, value in _facts(group).items():
        if value is not None:
            print(harmless(f"{name:<14}{value}"))
    if (signature := group.signature) is None:
        return
    examples = signature.examples()
    if len(examples) < min(count, signature.ngram_count):
        say(f"{len(examples)} n-grams are kept as examples; of the others there are only fingerprints")
    for ngram in examples[:count]:
        print(f"  {ngram.tolist()!s:<30}" + (repr(tokenizer.decode(ngram)) if tokenizer else ""))


def export(store: Store, out: Path, prefixes: Sequence[str]) -> None:
    if store.outdated:
        raise BagError(f"{out} was not written, as {store.outdated}")
    bag = store.bag
    if prefixes:
        bag = bag.only([bag.find(prefix) for prefix in prefixes]).without_natural_texts()
    save_bags(out, {store.name: bag})
    say(f"wrote {out}: bag {bag.version}, {len(bag.active)} active signatures")
    natural = sum(map(len, bag.natural))
    unsolved = sum(group.unsolved_count for group in bag.all_groups)
    if natural or unsolved:
        say(f"it holds {natural:,} natural texts and {unsolved:,} unsolved outputs whole, so guard it as you do those")


def change(store: Store, action: Literal["retire", "restore"], prefix: str) -> None:
    group = store.bag.find(prefix)
    if group.retired if action == "retire" else not (group.retired or group.stale):
        raise BagError(f"signature {group.id} is already {'retired' if action == 'retire' else 'active'}")
    (store.retire if action == "retire" else store.restore)(group)
    say(summary(store.name, store.bag))


def take_in(store: Store, source: Path) -> None:
    other = store.counterpart_in(source)
    erased_there = store.bag.barred_by(other.erasures)
    store.take_in(other)
    bag = store.bag
    offered_but_erased = other.only(other.groups).barred_by(bag.erasures)
    doubtful = offered_but_erased | erased_there
    held = bag.held_among(doubtful) if doubtful else set()
    if left_out := offered_but_erased - held:
        say(f"{len(left_out)} records of {source} were left out, because of ids that have been erased from this bag")
    if gone := erased_there - held:
        say(f"{len(gone)} records were erased from this bag, as they have been erased from {source}")
    if disputed := sorted((erased_there & held) - bag.erasures.among(erased_there)):
        say(
            f"this bag holds records whose ids have been erased from {source}, which was learned apart. "
            f"If they are the same records, run `sigstream bag forget` on them: {', '.join(map(repr, disputed))}"
        )
    say(summary(store.name, bag))
