"""Running the command line, and writing its inputs."""

import io
import json
import logging
import sys
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple
from unittest import mock

from stream.cli import main
from tests.support.texts import json_lines

SIGSTREAM = [sys.executable, "-m", "stream"]
TOY_PROFILE = {"scheme": "kgw", "toolkit": "markllm", "key": 987654321987, "vocab_size": 1000}


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def lines(self):
        return json_lines(self.out)


def sigstream(*arguments, stdin=b""):
    """The real entry point, in this process, which spares each test the start-up."""
    out, err, given = (io.TextIOWrapper(io.BytesIO(data), "utf-8", write_through=True) for data in (b"", b"", stdin))
    handlers = logging.root.handlers[:]
    with (
        mock.patch.object(sys, "argv", ["sigstream", *map(str, arguments)]),
        mock.patch.object(sys, "stdin", given),
        redirect_stdout(out),
        redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as end:
            return Outcome(end.code or 0, out.buffer.getvalue().decode(), err.buffer.getvalue().decode())
        finally:
            logging.root.handlers[:] = handlers
    raise AssertionError("main() returned")


def _in_toml(value):
    if isinstance(value, dict):
        return f"{{{', '.join(f'{json.dumps(name)} = {_in_toml(own)}' for name, own in value.items())}}}"
    return json.dumps(value)


def write_toml(path, tables):
    lines = []
    for table, settings in tables.items():
        lines += [f"[{table}]", *(f"{name} = {_in_toml(value)}" for name, value in settings.items())]
    path.write_text("\n".join(lines) + "\n")
    return path


def write_lines(path, records):
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return path
