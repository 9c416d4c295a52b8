"""sigstream demo: a broker, the real service in a process of its own, and a client that tells a story with them."""

import signal
import sys
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from secrets import token_hex

from rich.console import Console, RenderableType
from rich.live import Live

from stream.config import Config, load_config
from stream.demo import view
from stream.demo.client import Client
from stream.demo.flow import AT_ONCE, WATCHABLE, Pace
from stream.demo.hand_ins import hand_ins
from stream.demo.samples import LOGGED, sample, write_config
from stream.demo.story import tell_story
from stream.kafka.embedded import embedded_broker, free_address
from stream.logs import set_up_logging
from stream.processes import child_process
from stream.records.record import Record, encode_record

_SERVICE = """
[kafka]
bootstrap_servers = "{broker}"
partitions = 2
session_timeout = {session_timeout}
[metrics]
listen = "{metrics}"
[http]
listen = "{http}"
case_token = "{case_token}"
"""
_ARCHIVE = """
[archive]
url = "sqlite:///archive.db"
"""
_BAG = """
[profiles.default.bag]
max_wait = {max_wait}
retire_after_unused = 0
"""
_AFTERWARDS_SECONDS = 3600  # so that a forgotten demo does not fill the memory and the disk
_STAYING = "Documents go on arriving for an hour. It stays up until you press Ctrl-C."


def _configure(folder: Path, broker: str, case_token: str, pace: Pace, with_archive: bool) -> Config:
    service = _SERVICE.format(
        broker=broker,
        session_timeout=2 * pace.seconds_spare,  # the embedded broker keeps a new consumer waiting for half of it
        metrics=free_address(),
        http=free_address(),
        case_token=case_token,
    )
    bag = _BAG.format(max_wait=round(LOGGED / pace.labels) + pace.seconds_spare)
    return load_config(write_config(folder, service + (_ARCHIVE if with_archive else ""), bag))


def _print_apart(console: Console, parts: Sequence[RenderableType]) -> None:
    for part in parts:
        console.print()
        console.print(part)


def demo(stay: bool) -> int:
    console, broker, case_token = Console(), free_address(), token_hex(16)
    pace = WATCHABLE if stay else AT_ONCE
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: sys.exit(128 + received))
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sigstream-demo-")))
        stack.enter_context(embedded_broker(broker))
        config = _configure(folder, broker, case_token, pace, with_archive=stay)
        set_up_logging(config.logging, service=False)
        log = stack.enter_context((folder / "service.log").open("wb"))
        command = [sys.executable, "-P", "-m", "stream", "serve", "-c", str(config.path)]
        service = stack.enter_context(child_process(command, stdout=log, stderr=log))
        console.print(
            f"Broker at {broker}, metrics at http://{config.metrics.listen}/metrics", style="dim", highlight=False
        )
        live = stack.enter_context(Live(console=console, transient=True))
        client = Client(config, service, pace, live, stack)
        invitation = view.invitation(config.http_table["listen"], case_token)
        if stay:
            console.print(invitation)
        summary = tell_story(client, console, pace, case_token)
        if stay:
            _print_apart(console, [*summary, invitation, _STAYING])
            client.documents.wind_down(pace.afterwards, _AFTERWARDS_SECONDS)
            client.stay()
    _print_apart(console, summary)
    return 0


def _json_lines(records: Sequence[Record]) -> bytes:
    return b"".join(encode_record(record) + b"\n" for record in records)


def export_samples(folder: Path) -> int:
    folder.mkdir(parents=True, exist_ok=True)
    watermarked, natural = sample("news-watermarked"), sample("news-natural")
    contents = {
        "labelled.jsonl": _json_lines(watermarked[:LOGGED] + natural[:400]),
        "held-out.jsonl": _json_lines(watermarked[LOGGED:] + natural[400:]),
        **{file.name: file.content for file in hand_ins()},
    }
    names = ["sigstream.toml", "tokenizer.json", *contents]
    if present := [name for name in names if (folder / name).exists()]:
        raise FileExistsError(f"{folder / present[0]} exists: choose another folder")
    write_config(folder)
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    print(f"wrote {', '.join(names)} in {folder}", file=sys.stderr)
    return 0
