"""The subcommands of `sigstream bag`."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from stream.cli.options import DEFAULT_CONFIG, configured

if TYPE_CHECKING:
    from stream.cli.bag_stores import Purpose, Stores

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Look at or change the live bags, or a bag file.")

Live = Annotated[Path | None, Option("--config", "-c", envvar="SIGSTREAM_CONFIG", help="The service's configuration.")]
File = Annotated[Path | None, Option("--bag", help="Work on this bag file, not on the live service.")]
OneProfile = Annotated[str | None, Option("--profile", help="Work only on this profile, not on all.")]
Id = Annotated[str, Argument(metavar="ID", help="A signature's id, or its first characters.")]


@contextmanager
def _stores(config: Path | None, bag: Path | None, profile: str | None, purpose: "Purpose") -> Iterator["Stores"]:
    from stream.cli.bag_stores import held_for_change, live_stores, stores_in

    with ExitStack() as resources:
        if bag is None:
            yield resources.enter_context(live_stores(configured(config or DEFAULT_CONFIG), profile, purpose))
        else:
            file = resources.enter_context(held_for_change(bag)) if purpose == "change" else bag
            yield stores_in(file, profile, configured(config) if config else None)


@app.command("list")
def list_signatures(
    config: Live = None,
    bag: File = None,
    profile: OneProfile = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON line for each signature.")] = False,
) -> None:
    """List the signatures that are active, retired, or waiting to be solved."""
    from stream.cli.bag import list_signatures

    with _stores(config, bag, profile, "look") as stores:
        list_signatures(stores, as_json)


@app.command()
def mutes(
    config: Live = None,
    bag: File = None,
    profile: OneProfile = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON line for each mute.")] = False,
) -> None:
    """List the muted outputs, each with the natural record that was found to copy it, or the review that muted it.

    A muted output is never named as a source. Erasing that id with `bag forget` lifts its mutes.
    """
    from stream.cli.bag import list_mutes

    with _stores(config, bag, profile, "look") as stores:
        list_mutes(stores, as_json)


@app.command()
def show(
    signature: Id,
    config: Live = None,
    bag: File = None,
    profile: OneProfile = None,
    ngrams: Annotated[int, Option(min=0, help="How many n-grams to print.")] = 10,
) -> None:
    """Show one signature."""
    from stream.cli.bag import show

    with _stores(config, bag, profile, "look") as stores:
        show(stores, signature, ngrams)


@app.command()
def export(
    out: Annotated[Path, Option(help="The bag file to write.")],
    signatures: Annotated[
        list[str] | None, Argument(metavar="[ID]...", help="Export only the signatures with these ids.")
    ] = None,
    config: Live = None,
    bag: File = None,
    profile: OneProfile = None,
) -> None:
    """Write each profile's bag, with its calibration, to a file."""
    from stream.cli.bag import export

    with _stores(config, bag, profile, "export") as stores:
        export(stores, out, signatures or [])


@app.command("import")
def import_signatures(
    source: Annotated[Path, Argument(metavar="FILE", help="A bag file.")],
    config: Live = None,
    bag: File = None,
    profile: OneProfile = None,
) -> None:
    """Add the active signatures of a bag file, each to its profile.

    A bag that is still empty takes the retired ones too.
    """
    from stream.cli.bag import take_in

    with _stores(config, bag, profile, "change") as stores:
        take_in(stores, source)


@app.command()
def retire(signature: Id, config: Live = None, bag: File = None, profile: OneProfile = None) -> None:
    """Take a signature out of use. It can be restored."""
    from stream.cli.bag import change

    with _stores(config, bag, profile, "change") as stores:
        change(stores, "retire", signature)


@app.command()
def restore(signature: Id, config: Live = None, bag: File = None, profile: OneProfile = None) -> None:
    """Put a retired signature back in use."""
    from stream.cli.bag import change

    with _stores(config, bag, profile, "change") as stores:
        change(stores, "restore", signature)


@app.command()
def forget(
    ids: Annotated[list[str] | None, Argument(metavar="[ID]...", help="Ids of labelled records.")] = None,
    config: Live = None,
    bag: File = None,
    profile: Annotated[str | None, Option("--profile", help="Erase only from this profile, not from all.")] = None,
    user: Annotated[str | None, Option(help="Erase all records of this user, and print their ids.")] = None,
    allow_again: Annotated[
        bool, Option("--allow-again", help="Learn records that are sent later with these ids, such as corrections.")
    ] = False,
    bar_unknown: Annotated[bool, Option("--bar-unknown", help="Also refuse the ids that no bag holds now.")] = False,
) -> None:
    """Erase these labelled records, from the bags and from the archive.

    Their ids are refused from then on, so that a record which is sent again is not learned again.
    """
    from stream.cli import forget

    order = forget.Order(list(dict.fromkeys(ids or ())), allow_again, bar_unknown, user)
    order.check(is_for_file=bag is not None)
    if bag is None:
        outcome = forget.from_service(configured(config or DEFAULT_CONFIG), profile, order)
    else:
        outcome = forget.from_file(bag, profile, order, configured(config) if config else None)
    raise typer.Exit(forget.report(outcome))
