"""The sample texts and their configuration."""

import lzma
from importlib.resources import files
from pathlib import Path

from stream.config.settings import LimitSettings
from stream.records.record import Record, parse_json, to_record

LOGGED = 1000  # how many watermarked samples of each kind are learned; the rest stay unseen

_PROFILE = """
[profiles.default]
scheme = "kgw"
toolkit = "markllm"
key = 15485863
tokenizer = "tokenizer.json"
vocab_size = 49152
"""


def _unpacked(name: str) -> bytes:
    return lzma.decompress(files(__package__).joinpath("data", f"{name}.xz").read_bytes())


def sample(name: str) -> list[Record]:
    """`name` is news- or code-, then watermarked or natural."""
    records = (
        to_record(parse_json(line, LimitSettings()), "", True) for line in _unpacked(f"{name}.jsonl").splitlines()
    )
    return [record for record in records if isinstance(record, Record)]


def write_config(folder: Path, before: str = "", after: str = "") -> Path:
    """The samples' profile and tokenizer, with more TOML around the profile."""
    (folder / "tokenizer.json").write_bytes(_unpacked("tokenizer.json"))
    (folder / "sigstream.toml").write_text(f"{before}{_PROFILE}{after}".lstrip())
    return folder / "sigstream.toml"
