"""Options that several commands take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

if TYPE_CHECKING:
    from stream.config import Config
    from stream.records.files.reading import ReadOptions

ProfileName = Annotated[str | None, Option("--profile", help="Which, if there are several.")]
ConfigPath = Annotated[Path, Option("--config", "-c", envvar="SIGSTREAM_CONFIG", help="The TOML configuration.")]
Files = Annotated[list[Path], Argument(metavar="FILE...", help="JSON Lines, JSON, CSV, TSV or text; a folder; or -.")]
BagPath = Annotated[Path | None, Option("--bag", help="A bag file from `learn` or `bag export`.")]
TextField = Annotated[str, Option(help="The field or column with the text.")]
IdField = Annotated[str, Option(help="The field or column with the id.")]
LabelField = Annotated[str, Option(help="The field or column with the label.")]
Label = Annotated[str | None, Option(help="watermarked or natural, for records that have no label.")]
Format = Annotated[str | None, Option("--format", help="json, csv or text. By default the name and content tell.")]
Encoding = Annotated[str | None, Option(help="For files that are neither Unicode nor Windows-1252.")]
DEFAULT_CONFIG = Path("sigstream.toml")


def configured(path: Path) -> "Config":
    from stream.config import load_config
    from stream.logs import set_up_logging

    config = load_config(path)
    set_up_logging(config.logging, service=False)
    return config


def reading(
    text: str, record_id: str, kind: str | None, encoding: str | None, field: str = "label", label: str | None = None
) -> "ReadOptions":
    from stream.records.files.reading import ReadOptions
    from stream.records.record import FieldNames

    return ReadOptions(FieldNames(text, record_id, field), kind, encoding, label)
