"""The subcommands of `sigstream bag`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from stream.cli.options import DEFAULT_CONFIG, ProfileName, configured

if TYPE_CHECKING:
    from stream.cli.bag import Store

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Look at or change a bag file, or the live bag.")

Live = Annotated[Path | None, Option("--config", "-c", envvar="SIGSTREAM_CONFIG", help="The service's configuration.")]
File = Annotated[Path | None, Option("--bag", help="Work on this bag file, not on the live service.")]
Id = Annotated[str, Argument(metavar="ID", help="A signature's id, or its first characters.")]


def _store(config: Path | None, bag: Path | None, profile: str | None) -> "Store":
    from stream.cli.bag import FileBag, LiveBag

    if bag is None:
        return LiveBag(configured(config or DEFAULT_CONFIG), profile)
    return FileBag(bag, profile, configured(config) if config else None)


@app.command("list")
def list_signatures(
    config: Live = None,
    bag: File = None,
    profile: ProfileName = None,
    as_json: Annotated[bool, Option("--json", help="One JSON line per signature.")] = False,
) -> None:
    """List the active and the retired signatures."""
    from stream.cli.bag import list_signatures

    list_signatures(_store(config, bag, profile), as_json)


@app.command()
def show(
    signature: Id,
    config: Live = None,
    bag: File = None,
    profile: ProfileName = None,
    ngrams: Annotated[int, Option(min=0, help="How many n-grams to print.")] = 10,
) -> None:
    """Show one signature."""
    from stream.cli.bag import show

    show(_store(config, bag, profile), signature, ngrams)


@app.command()
def export(
    out: Annotated[Path, Option(help="The bag file to write.")],
    signatures: Annotated[list[str] | None, Argument(metavar="[ID]...", help="Only these.")] = None,
    config: Live = None,
    bag: File = None,
    profile: ProfileName = None,
) -> None:
    """Write the bag, with its calibration, to a file."""
    from stream.cli.bag import export

    export(_store(config, bag, profile), out, signatures or [])


@app.command("import")
def import_signatures(
    source: Annotated[Path, Argument(metavar="FILE", help="A bag file.")],
    config: Live = None,
    bag: File = None,
    profile: ProfileName = None,
) -> None:
    """Add the active signatures of a bag file."""
    from stream.cli.bag import take_in

    take_in(_store(config, bag, profile), source)


@app.command()
def retire(signature: Id, config: Live = None, bag: File = None, profile: ProfileName = None) -> None:
    """Take a signature out of use. It can be restored."""
    from stream.cli.bag import change

    change(_store(config, bag, profile), "retire", signature)


@app.command()
def restore(signature: Id, config: Live = None, bag: File = None, profile: ProfileName = None) -> None:
    """Put a retired signature back in use."""
    from stream.cli.bag import change

    change(_store(config, bag, profile), "restore", signature)
