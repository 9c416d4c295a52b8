"""sigstream bag: the same operations on a bag file and on the live service."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

import msgspec

from sigcore import Bag, BagError, ConfigError, load_bags, save_bags
from sigcore.hosting import Group, SolveReport
from stream.cli.bag_stores import Store, Stores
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


def _warn(stores: Stores) -> None:
    for problem in (*stores.unreadable, *filter(None, (store.outdated for store in stores.found))):
        say(f"warning: {problem}")
    for remark in stores.passed_over:
        say(remark)


def _holder(stores: Stores, prefix: str) -> tuple[Store, Group]:
    """Profiles that have logged the same output can share an id, which then means that of the default one."""
    found = []
    errors = []
    for store in stores.found:
        try:
            found.append((store, store.bag.find(prefix)))
        except BagError as error:
            errors.append(f"profile {store.name}: {error}" if len(stores.found) > 1 else str(error))
    if not found:
        raise BagError("; ".join(errors + stores.unreadable))
    names = [store.name for store, _ in found]
    if len(names) > 1 and names[0] != "default":
        raise ConfigError(f"choose a profile with --profile, as {prefix!r} is in each of: {', '.join(names)}")
    return found[0]


def list_signatures(stores: Stores, as_json: bool) -> None:
    _warn(stores)
    layout = "{id:<17} {state:<8} {created:<26} {ngrams:>7} {texts:>6} {objective:>9} {bound:>6}  {reason}"
    for store in stores.found:
        bag = store.bag
        rows = [_facts(group) | {"profile": store.name} for group in bag.all_groups if group.log or group.signature]
        if as_json:
            print_lines(rows)
            continue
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


def list_mutes(stores: Stores, as_json: bool) -> None:
    _warn(stores)
    for store in stores.found:
        _list_mutes_of(store, as_json)


def _list_mutes_of(store: Store, as_json: bool) -> None:
    bag = store.bag
    rows = [row | {"profile": store.name} for row in _mute_facts(bag)]
    if as_json:
        print_lines(rows)
        return
    print(harmless(summary(store.name, bag)))
    layout = "{signature:<17} {state:<8} {output:<30} {natural}"
    header = layout.format(signature="signature", state="state", output="output", natural="natural record or review")
    print(header if rows else "no output is muted")
    for row in rows:
        output = f"passage {row['passage']}" if row["output"] is None else repr(row["output"])
        natural = "unknown" if row["natural"] is None else repr(row["natural"])
        print(harmless(layout.format_map({**row, "output": output, "natural": natural})))


def show(stores: Stores, prefix: str, count: int) -> None:
    _warn(stores)
    store, group = _holder(stores, prefix)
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


def _only(stores: Stores, prefixes: Sequence[str]) -> dict[str, Bag]:
    groups: dict[Store, list[Group]] = {}
    for prefix in prefixes:
        store, group = _holder(stores, prefix)
        groups.setdefault(store, []).append(group)
    return {store.name: store.bag.only(own).without_natural_texts() for store, own in groups.items()}


def export(stores: Stores, out: Path, prefixes: Sequence[str]) -> None:
    bags = _only(stores, prefixes) if prefixes else {store.name: store.bag for store in stores.found}
    for store in stores.found:
        if store.outdated and store.name in bags:
            raise BagError(f"{out} was not written, as {store.outdated}")
    if stores.unreadable and not prefixes:
        raise BagError(f"{out} was not written, as it would be incomplete: {stores.unreadable[0]}; or give --profile")
    save_bags(out, bags)
    for name, bag in bags.items():
        say(f"wrote {out}: profile {name}, bag {bag.version}, {len(bag.active)} active signatures")
    for remark in () if prefixes else stores.passed_over:
        say(f"not in it: {remark}")
    natural = sum(len(texts) for bag in bags.values() for texts in bag.natural)
    unsolved = sum(group.unsolved_count for bag in bags.values() for group in bag.all_groups)
    if natural or unsolved:
        say(f"it holds {natural:,} natural texts and {unsolved:,} unsolved outputs whole, so guard it as you do those")


def change(stores: Stores, action: Literal["retire", "restore"], prefix: str) -> None:
    store, group = _holder(stores, prefix)
    if group.retired if action == "retire" else not (group.retired or group.stale):
        raise BagError(f"signature {group.id} is already {'retired' if action == 'retire' else 'active'}")
    (store.retire if action == "retire" else store.restore)(group)
    say(summary(store.name, store.bag))


def _counterparts(stores: Sequence[Store], bags: Mapping[str, Bag]) -> dict[Store, Bag]:
    """Each bag goes to the profile of its name, or else to one with its watermark that has no namesake."""
    pairs = {store: store.counterpart_in({store.name: bags[store.name]}) for store in stores if store.name in bags}
    errors = []
    for store in stores:
        unclaimed = {name: bag for name, bag in bags.items() if bag not in pairs.values()}
        if store not in pairs and unclaimed:
            try:
                pairs[store] = store.counterpart_in(unclaimed)
            except (BagError, ConfigError) as error:
                errors.append(error)
    if not pairs:
        raise errors[0] if errors else BagError("the file holds no bag")
    return pairs


def take_in(stores: Stores, source: Path) -> None:
    _warn(stores)
    bags = load_bags(source)
    pairs = _counterparts(stores.found, bags)
    for store, other in pairs.items():
        _take_in(store, other, source)
    if left_out := [name for name, bag in bags.items() if bag not in pairs.values()]:
        say(f"{source} also holds bags that were not imported, of these profiles: {', '.join(left_out)}")


def _take_in(store: Store, other: Bag, source: Path) -> None:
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
    if retired := sum(bag.group(group.id) is None for group in other.retired):
        say(f"{retired} retired signatures of {source} were left out, as only a bag that is still empty takes those")
    say(summary(store.name, bag))
