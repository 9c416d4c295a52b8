"""sigstream explain"""

from collections.abc import Iterator, Mapping, Sequence
from html import escape
from itertools import groupby, islice, takewhile
from pathlib import Path
from typing import NamedTuple, cast

from rich.console import Console
from rich.text import Text

from sigcore import ConfigError, DocumentError, Verdict
from sigcore.hosting import Engine, Explanation, whole_characters
from stream.cli.output import harmless, say
from stream.cli.selection import detectors_with_bags
from stream.config import Config
from stream.pages.frame import page
from stream.pages.kinds import KIND_NAMES, REWORDING_CAVEAT
from stream.pages.marks import coverage, judged_text, pieces_of
from stream.records.files.reading import ReadOptions, read_records
from stream.records.record import Failure, Record
from stream.records.routing import explanation_for, verdict_and_decisions, verdicts_for

_STYLES = {"green": "black on #9fe0b2", "red": "black on #f5b1aa", "dropped": "dim strike", "unscored": ""}
_LEGEND = {"green": "green", "red": "red", "dropped": "dropped", "unscored": "not counted"}
_BRACKETS = {"green": "[+{}]", "red": "[-{}]", "dropped": "[~{}]", "unscored": "{}"}
_SPAN_STYLE = "bold"
_AS_GIVEN = "The text before its changes were undone. Character positions refer to this one."


class _Run(NamedTuple):
    """Tokens that look alike."""

    look: str
    text: str


class _Stretch(NamedTuple):
    runs: list[_Run]
    is_copied: bool = False
    is_span: bool = False


class _Report(NamedTuple):
    title: str
    reasons: list[str]
    legend: list[_Stretch]
    tokens: list[_Stretch]
    as_given: list[_Stretch]  # empty if the tokens spell the same text


def _token_stretches(explanation: Explanation) -> Iterator[_Stretch]:
    in_spans = {at for span in explanation.marked for at in span}
    placed = [(token, at in in_spans) for at, token in enumerate(explanation.tokens)]
    for (is_copied, is_span), stretch in groupby(placed, lambda pair: (pair[0].copied, pair[1])):
        alike = groupby((token for token, _ in stretch), lambda token: "dropped" if token.dropped else token.colour)
        runs = [_Run(look, harmless("".join(token.text for token in tokens))) for look, tokens in alike]
        yield _Stretch(runs, is_copied, is_span)


def _legend(verdict: Verdict) -> list[_Stretch]:
    entries = [_Stretch([_Run(look, meaning)]) for look, meaning in _LEGEND.items()]
    if verdict.spans:
        entries.append(_Stretch([_Run("unscored", "a marked span")], is_span=True))
    kinds = {source.kind for source in verdict.sources or ()}
    if kinds:
        names = " or ".join(name for kind, name in KIND_NAMES.items() if kind in kinds)
        entries.append(_Stretch([_Run("unscored", f"{names} of logged text")], is_copied=True))
    if "reworded" in kinds:
        entries.append(_Stretch([_Run("unscored", f"({REWORDING_CAVEAT})")]))
    return entries


def _report(record: Record, explanation: Explanation) -> _Report:
    verdict = explanation.verdict
    pieces = pieces_of(judged_text(record.document) or "", verdict) if verdict.reading else []
    return _Report(
        title=f"{harmless(str(record.id))}: {verdict.verdict.replace('_', ' ')}",
        reasons=explanation.reasons + coverage(verdict, record.document),
        legend=_legend(verdict),
        tokens=list(_token_stretches(explanation)),
        as_given=[
            _Stretch([_Run("unscored", harmless(piece.text))], "source" in piece.marks, "span" in piece.marks)
            for piece in pieces
        ],
    )


def _html(report: _Report) -> str:
    def marked(stretch: _Stretch) -> str:
        runs = "".join(f'<span class="{look}">{escape(text)}</span>' for look, text in stretch.runs)
        classes = " ".join(["copied"] * stretch.is_copied + ["span"] * stretch.is_span)
        return f'<mark class="{classes}">{runs}</mark>' if classes else runs

    def block(stretches: list[_Stretch]) -> str:
        return f'<div class="text">{"".join(map(marked, stretches))}</div>'

    legend = " ".join(map(marked, report.legend))
    reasons = "".join(f"<li>{escape(reason)}</li>" for reason in report.reasons)
    sections = [f"<ul>{reasons}</ul><p>{legend}</p>", block(report.tokens)]
    if report.as_given:
        sections.append(f"<p>{_AS_GIVEN}</p>{block(report.as_given)}")
    return page(report.title, sections)


def _print(report: _Report) -> None:
    console = Console(highlight=False)
    coloured = console.color_system is not None and not console.no_color

    def painted(stretch: _Stretch) -> Text:
        if coloured:
            style = " ".join(["underline"] * stretch.is_copied + [_SPAN_STYLE] * stretch.is_span)
            return Text.assemble(*((text, _STYLES[look]) for look, text in stretch.runs), style=style)
        plain = "".join(_BRACKETS[look].format(text) for look, text in stretch.runs)
        plain = "{{" + plain + "}}" if stretch.is_copied else plain
        return Text(f"<<{plain}>>" if stretch.is_span else plain)

    console.print(Text(report.title, "bold"))
    for reason in report.reasons:
        console.print(Text(f"- {reason}"), soft_wrap=not console.is_terminal)
    legend = Text(" ").join(map(painted, report.legend))
    console.print(Text("\n") + legend + Text("\n"), soft_wrap=not console.is_terminal)
    console.print(Text().join(map(painted, report.tokens)), soft_wrap=True)
    if report.as_given:
        console.print(Text(f"\n{_AS_GIVEN}\n"), soft_wrap=not console.is_terminal)
        console.print(Text().join(map(painted, report.as_given)), soft_wrap=True)


def _named(records: Iterator[Record | Failure], wanted: str, name: str) -> Record | Failure | None:
    """What lies in a file may be named without the file."""
    return next((record for record in records if str(record.id) in (wanted, f"{name}/{wanted}")), None)


def _first_file(records: Iterator[Record | Failure], name: str) -> list[Record | Failure]:
    """The first record, and the others if they are the documents that lie in the file."""
    return [*islice(records, 1), *takewhile(lambda record: str(record.id).startswith(f"{name}/"), records)]


def _weight(result: Verdict | Failure) -> tuple[float, ...]:
    if isinstance(result, Failure):
        return ()
    return result.watermarked, bool(result.sources), result.verdict != "insufficient_evidence", result.score


def _most_telling(
    records: Sequence[Record | Failure], detectors: Mapping[str, Engine], profile: str | None
) -> Record | Failure:
    if len(records) == 1:
        return records[0]
    results = verdicts_for(records, detectors, profile)
    flagged = sum(isinstance(result, Verdict) and result.watermarked for result in results)
    say(f"{flagged} of {len(records)} documents are flagged, and this has the most evidence: name another with --id")
    return max(zip(records, results, strict=True), key=lambda pair: _weight(pair[1]))[0]


def explain(
    config: Config, bag: Path | None, file: Path, wanted: str | None, html: Path | None, options: ReadOptions
) -> int:
    detectors = detectors_with_bags(config, bag)
    records = read_records([file], options, config.limits)
    name = "stdin" if str(file) == "-" else whole_characters(file.name)
    if wanted is not None:
        record = _named(records, wanted, name)
    else:
        found = _first_file(records, name)
        record = _most_telling(found, detectors, config.routing.default_profile) if found else None
    if record is None:
        raise ConfigError(f"{file} has no record" + (f" with the id {wanted!r}" if wanted else ""))
    verdict, decided = verdict_and_decisions(record, detectors, config.routing.default_profile)
    if isinstance(verdict, Failure):
        raise DocumentError(verdict.error)
    report = _report(cast(Record, record), explanation_for(verdict, decided))
    _print(report)
    if html:
        html.write_text(_html(report), "utf-8")
        say(f"wrote {html}")
    return 0
