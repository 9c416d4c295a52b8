"""The arguments of `sigstream history`."""

from typing import Annotated

from typer import Exit, Option

from stream.cli.options import DEFAULT_CONFIG, ConfigPath, configured


def history(
    config: ConfigPath = DEFAULT_CONFIG,
    document: Annotated[str | None, Option("--id", help="Only verdicts on the document with this id.")] = None,
    verdict: Annotated[str | None, Option(help="Only watermarked, not_detected or insufficient_evidence.")] = None,
    source: Annotated[str | None, Option(help="Only verdicts that name this output.")] = None,
    caller: Annotated[str | None, Option(help="Only those of the token with this name, or of Kafka.")] = None,
    profile: Annotated[str | None, Option("--profile", help="Only those of this profile.")] = None,
    since: Annotated[str | None, Option(help="From this date or time on, which is in UTC unless it says.")] = None,
    until: Annotated[str | None, Option(help="Before this date or time.")] = None,
    before: Annotated[str | None, Option(help="Only verdicts that are older than this check_id.")] = None,
    limit: Annotated[int | None, Option("--limit", "-n", min=1, help="At most this many. A table has 50.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON line for each verdict.")] = False,
    as_csv: Annotated[bool, Option("--csv", help="Print CSV.")] = False,
    events: Annotated[bool, Option("--events", help="Print the events instead, as JSON lines.")] = False,
    reads: Annotated[bool, Option("--reads", help="Print who has read the archive instead, as JSON lines.")] = False,
) -> None:
    """List the archived verdicts, the newest first, with their totals."""
    from stream.cli.history import Form, history

    filters = {"id": document, "verdict": verdict, "source": source, "caller": caller, "profile": profile}
    filters |= {"since": since, "until": until}
    asked: dict[Form, bool] = {
        "json": as_json and not (events or reads),
        "csv": as_csv,
        "events": events,
        "reads": reads,
    }
    raise Exit(history(configured(config), filters, [form for form in asked if asked[form]], before, limit))
