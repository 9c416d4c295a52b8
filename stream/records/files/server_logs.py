"""The lines that a server prints, which would otherwise pass for one document."""

import re

_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_LEVEL = r"\b(DEBUG|INFO|WARN|WARNING|ERROR|CRITICAL)\b"
_CLOCK = r"\d\d:\d\d:\d\d"
_OF_ANY_SERVER = re.compile(rf"(?=.*{_LEVEL})(?=.*{_CLOCK})|(\(.*\) )?{_LEVEL}:  ")  # the second is Uvicorn's
_OF_VLLM = re.compile(rf"{_LEVEL} \d\d-\d\d {_CLOCK} \[?[\w./]+\.py:\d+\]")
_OPENING = 120  # characters of a line
_SAMPLE = 1 << 18  # characters of a file
_FEWEST_LINES = 2
_LINES_THAT_CONVINCE = 20  # of vLLM's, whose progress bars may take up most of a file


def refuse_server_log(content: str) -> None:
    """A text that only quotes some of a log is a document."""
    sample = _COLOUR.sub("", content[:_SAMPLE])
    logged = [line for line in sample.split("\n") if _OF_ANY_SERVER.match(line, 0, _OPENING)]
    of_vllm = [line for line in logged if _OF_VLLM.search(line, 0, _OPENING)]
    is_mostly_logged = len(logged) >= _FEWEST_LINES and 2 * sum(map(len, logged)) > len(sample)
    if not is_mostly_logged and len(of_vllm) < _LINES_THAT_CONVINCE:
        return
    server = "vLLM's" if of_vllm else "a server's"
    raise ValueError(
        f"it is {server} text log, and not one output: log each request with its response as JSON, "
        "as a gateway such as LiteLLM does"
    )
