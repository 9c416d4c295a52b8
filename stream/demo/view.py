"""What the demo shows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from rich.console import Group, RenderableType
from rich.spinner import Spinner
from rich.table import Table
from rich.text import Text

from sigcore import Verdict
from sigcore.hosting import Rate
from stream.caveats import cautions
from stream.demo.hand_ins import HandIn
from stream.pages.kinds import KIND_NAMES
from stream.status.answers import DecoyFpr

_COLOURS = {"learned": "green", "drift": "yellow", "retired": "magenta", "recalibrated": "dim"}


class Result(NamedTuple):
    kind: str
    texts: str
    measure: str
    baseline: Rate
    filtered: Rate


def result(kind: str, texts: str, measure: str, verdicts: Sequence[dict[str, Any]]) -> Result:
    flagged = [verdict for verdict in verdicts if verdict["watermarked"]]
    by_baseline = sum(verdict["stage"] == "baseline" for verdict in flagged)
    return Result(kind, texts, measure, Rate(by_baseline, len(verdicts)), Rate(len(flagged), len(verdicts)))


def event_line(event: dict[str, Any]) -> Text:
    figures, detail = event["figures"], event["reason"]
    if event["event"] == "learned":
        detail = f"rescues {figures['objective']} of {figures['texts']} texts ({figures['status']}); {detail}"
    elif event["event"] == "recalibrated":
        detail = f"on {figures['texts']} natural texts; {detail}"
    unlabelled = figures.get("monitor") in ("score", "dropped_share")
    if unlabelled:
        detail = f"in the documents, without labels: {detail}"
    if event["signature"]:
        detail = f"{event['signature'][:6]}: {detail}"
    return Text.assemble(
        f"  bag {event['bag']:<3} ", (f"{event['event']:<13}", _COLOURS.get(event["event"], "red")), detail
    )


def findings(file: HandIn, verdict: Verdict) -> RenderableType:
    passages = [(span.char_start, span.char_end, "a marked passage") for span in verdict.spans or ()]
    passages += [
        (source.char_start, source.char_end, f"{KIND_NAMES[source.kind]} of the output {source.id}")
        for source in verdict.sources or ()
    ]
    return Group(
        Text(f"{file.name}: {verdict.verdict.replace('_', ' ')}", "bold"),
        Text(f"  The file holds {file.description}.", "dim"),
        *(Text(f"  Characters {start} to {end}: {found}") for start, end, found in sorted(passages)),
        *(Text(f"  {caution}", "yellow") for caution in cautions(verdict.sources or ())),
    )


def invitation(address: str, case_token: str) -> RenderableType:
    return Text.assemble(
        "Watch it in the console: ", (f"http://{address}/#console", "bold"), "\nIts case token: ", (case_token, "bold")
    )


def false_positives(kind: str, measured: Rate, decoy: DecoyFpr) -> RenderableType:
    """Both are the baseline's, as decoys cannot see the signature stage."""
    return Group(
        Text(f"The baseline's false-positive rate on {kind}, with its 95% interval", "bold"),
        Text(
            f"  With labels: {measured.value:.1%} ({measured.lower():.1%} - {measured.upper():.1%}) "
            f"of the {measured.trials} natural texts"
        ),
        Text(
            f"  Without any: {decoy.estimate:.1%} ({decoy.lower:.1%} - {decoy.upper:.1%}) "
            f"of {decoy.texts} documents, scored under decoy keys"
        ),
    )


def status(doing: str, published: int, verdicts: int, flagged: int) -> RenderableType:
    return Spinner("dots", Text(f"{doing} · {published:,} published · {verdicts:,} verdicts · {flagged:,} flagged"))


def table(results: Sequence[Result]) -> RenderableType:
    shown = Table(
        "",
        "Texts",
        "Count",
        "",
        "Baseline",
        "Filtered",
        "95% interval",
        title="Flagged, at a false-positive budget of 1%",
    )
    for column in (2, 4, 5, 6):
        shown.columns[column].justify = "right"
    for row in results:
        rate = row.filtered
        interval = f"{rate.lower():.1%} - {rate.upper():.1%}"
        cells = (row.kind, row.texts, str(rate.trials), row.measure, f"{row.baseline.value:.1%}")
        shown.add_row(*cells, Text(f"{rate.value:.1%}", "bold"), interval, end_section=row.measure == "FPR")
    note = (
        "Seen: a signature was learned from the text. Unseen: none was, and the baseline decides.\n"
        "Natural: the same model with no watermark, and not used to calibrate."
    )
    return Group(shown, Text(note, "dim"))
