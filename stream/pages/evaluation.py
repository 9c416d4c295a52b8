"""The page of `sigstream evaluate`."""

from collections.abc import Callable, Iterator, Sequence

from sigcore.evaluation import (
    NATURAL_KINDS,
    Masking,
    Method,
    Naming,
    Replay,
    Report,
    RightSources,
    Row,
    Share,
    WrongSources,
)
from stream.pages.error_rates import error_rates
from stream.pages.frame import page, paragraph, table
from stream.pages.plots import bars, false_positives_by_length, plot_scripts, recall_by_length, recall_over_a_shift

_KINDS = {
    "edited": "seen, edited",
    "human": "natural",
    "model": "natural, model",
    "pasted": "seen, pasted",
    "joined": "natural, joined",
    "quoted": "natural, quoted",
}
LEGEND = (
    "Seen: a signature was learned from the text. Baseline: calibrated, without signatures. Paper and WinMax with a "
    "budget: the threshold is reset on the calibration texts, and holds only for their kind and length. "
    "Natural rows are false-positive rates. Pasted: among three natural texts. Quoted: by a logged output, in a group "
    "where a fifth of the outputs quote."
)
_POLICIES = (
    "The same texts are tested with three bags. Rolling: the bag goes on learning signatures and retiring them, as the "
    "service's does. Frozen: it is the rolling bag until the shift, and never changes after that. None: it has no "
    "signatures, which is the baseline. Where curves coincide, the thinner runs inside the thicker."
)


def _set_title(row: Row | WrongSources | RightSources) -> str:
    return f"{_KINDS.get(row.kind, row.kind)}: {row.name}"


def row_title(row: Row) -> str:
    return _set_title(row) + (f", {row.length:,} tokens" if row.length else "")


def replay_summary(replay: Replay) -> str:
    found, retired = (f"after {n} texts" if n else "never" for n in (replay.detection_delay, replay.retirement_delay))
    return (
        f"At text {replay.shift_at}: {replay.shift}. Drift found: {found}. First signature retired: {retired}. "
        f"False alarms before the shift: {replay.false_alarms}."
    )


def predictor_rows(report: Report) -> list[list[str]]:
    """The header, and then plain text; nothing without a predictor."""
    rows = [[row_title(row), f"{100 * share.rate:.1f}"] for row in report.rows if (share := row.reached_predictor)]
    return [["Texts that reached the predictor", "percent"], *rows] if rows else []


def masking_rows(masking: Masking) -> list[list[str]]:
    """The header, and then plain text."""
    methods = masking.watermarked

    def counted(share: Share) -> str:
        return f"{100 * share.rate:.1f} of {share.texts}"

    return [
        [f"Masking with a context of {masking.context}, at z >= {masking.threshold:.3g}", *(m.method for m in methods)],
        ["recall, unseen (%)", *(counted(m.recall) for m in methods)],
        *([f"FPR (%), {row_title(row)}", *(counted(row.shares[m.method]) for m in methods)] for row in masking.natural),
        ["watermarked: still eligible (%)", *(f"{100 * m.eligible.rate:.1f}" for m in methods)],
        ["watermarked: mean masked share (%)", *(f"{100 * m.mean_masked_share:.1f}" for m in methods)],
        ["watermarked: mean scored tokens", *(f"{m.mean_scored:.1f}" for m in methods)],
    ]


def naming_summary(naming: Naming) -> str:
    outputs = "1 output" if naming.logged_outputs == 1 else f"{naming.logged_outputs:,} outputs"
    return (
        f"The log held {outputs}: the seen texts, with any prompts that they have. Independent and natural texts "
        "came from none of them, so any source is wrong. Rightly named: the closest source is the text itself, or an "
        "identical one. Shares are in percent, with 95% intervals."
    )


def naming_tables(naming: Naming, cell: Callable[[Share, float | None], str]) -> list[list[list[str]]]:
    """Each has its header first. `cell` writes a share, and is given the budget if the share should stay within it."""

    def opening(row: WrongSources | RightSources, share: Share) -> list[str]:
        return [_set_title(row), str(share.texts), f"{100 * row.budget:g}%"]

    wrong = [["Wrong sources", "texts", "budget", "given a source", "flagged", "flagged without signatures"]]
    for row in sorted(naming.wrong, key=lambda row: -row.budget):
        shares = (row.named, row.flagged, row.flagged_without_signatures)
        wrong.append([*opening(row, row.named), *(cell(share, row.budget) for share in shares)])
    right = [["Right sources", "texts", "budget", "rightly named"]]
    for seen in sorted(naming.right, key=lambda row: -row.budget):
        right.append([*opening(seen, seen.rightly_named), cell(seen.rightly_named, None)])
    return [wrong, right]


def _cell(share: Share, budget: float | None = None) -> str:
    style = ' class="over"' if budget and share.lower > budget else ""
    return f"<span{style}>{100 * share.rate:.1f}</span> <small>{100 * share.lower:.1f}-{100 * share.upper:.1f}</small>"


def _rates(rows: Sequence[Row], methods: Sequence[Method]) -> str:
    def cells(row: Row) -> list[str]:
        limits = [(method.budget or 0.01) * (row.kind in NATURAL_KINDS) for method in methods]
        shares = [row.shares.get(method.title) for method in methods]
        return [_cell(share, limit) if share else "-" for share, limit in zip(shares, limits, strict=True)]

    header = ["Percent flagged, with 95% intervals", "texts", *(method.title for method in methods)]
    return table(header, [[row_title(row), str(row.texts), *cells(row)] for row in rows])


def _by_length(report: Report, methods: Sequence[Method], budget: float) -> Iterator[str]:
    for kind in ("unseen", "human", "model"):
        rows = [row for row in report.rows if row.kind == kind and row.length]
        if rows := [row for row in rows if row.name == rows[0].name]:
            series = {method.title: [row.shares[method.title].rate for row in rows] for method in methods}
            lengths = [row.length or 0 for row in rows]
            if kind == "unseen":
                yield recall_by_length(f"Recall, {_set_title(rows[0])}", lengths, series)
            else:
                yield false_positives_by_length(f"False positives, {_set_title(rows[0])}", lengths, series, budget)


def evaluation_page(report: Report) -> str:
    whole = [row for row in report.rows if row.length is None]
    budgets = list(dict.fromkeys(method.budget for method in report.methods if method.budget))
    at = {budget: [method for method in report.methods if method.budget == budget] for budget in budgets}
    everywhere = {budget: [m for m in methods if m.name != "predictor"] for budget, methods in at.items()}
    published = [method for method in report.methods if method.budget is None]
    recall = [row for row in whole if row.kind not in NATURAL_KINDS]
    body = [paragraph(f"{report.watermark}, calibrated on {report.calibration_texts:,} natural texts. {LEGEND}")]
    body += [
        *map(paragraph, report.notes),
        *error_rates(report),
        "<h2>Recall of each method</h2>",
        "<noscript><p>The plots need JavaScript. The tables do not.</p></noscript>",
        '<div class="plots">',
    ]
    for budget, methods in everywhere.items():
        groups = {row_title(row): {method.name: row.shares[method.title] for method in methods} for row in recall}
        body.append(bars(f"Recall at a false-positive budget of {100 * budget:g}%", groups))
    body.append("</div>")
    for budget, methods in at.items():
        shown = methods + published * (budget == budgets[0])
        body += [f"<h2>At {100 * budget:g}%</h2>", _rates([*whole, *report.pasted, *report.quoted], shown)]
    if report.naming:
        body += ["<h2>Sources</h2>", paragraph(naming_summary(report.naming))]
        body += [table(header, lines) for header, *lines in naming_tables(report.naming, _cell)]
    if reached := predictor_rows(report):
        body += ["<h2>Predictor</h2>", table(reached[0], reached[1:])]
    if report.masking:
        header, *lines = masking_rows(report.masking)
        body += ["<h2>Repeated context masking</h2>", table(header, lines)]

    compared = at[budgets[0]][:2] + published
    body += [
        "<h2>Each method by length</h2>",
        paragraph(
            "Texts are cut, or joined end to end. Where curves coincide, the thinner runs inside the thicker. One that "
            "is far over the budget leaves its plot. The table has all figures, in red if they are over the budget "
            "beyond doubt."
        ),
    ]
    body += ['<div class="plots">', *_by_length(report, compared, budgets[0]), "</div>"]
    body += ["<details><summary>All figures by length</summary>"]
    body += [_rates([row for row in report.rows if row.length], everywhere[budgets[0]] + published), "</details>"]
    if report.grid:
        kinds = list(report.grid[0].shares)
        rows = [
            [
                f"{'calibrated 1%' if g.mode == 'calibrated' else 'paper as published'}",
                str(g.batch_size),
                str(g.group_size),
            ]
            + [_cell(g.shares[kind], 0.01 * (kind in NATURAL_KINDS)) for kind in kinds]
            for g in sorted(report.grid, key=lambda g: g.mode)
        ]
        body += ["<h2>Over B and G</h2>", paragraph("A signature is learned from the first B of every G texts.")]
        body.append(table(["Percent flagged", "B", "G", *(_KINDS.get(kind, kind) for kind in kinds)], rows))
    if replay := report.replay:
        series = {policy: replay.recent_recall[policy] for policy in ("none", "rolling", "frozen")}
        body += ["<h2>Drift</h2>", paragraph(replay_summary(replay)), paragraph(_POLICIES)]
        title = "Recall on the texts labelled last, at a budget of 1%"
        body.append(recall_over_a_shift(title, replay.steps, series, replay.shift_at))
        rows = [[policy, *map(_cell, shares.values())] for policy, shares in replay.after.items()]
        body.append(table(["Bag, on the second kind of text", *replay.after["none"]], rows))
    solves = [
        [mode, *map(str, (solve.texts, solve.objective, solve.bound)), f"{solve.gap:.1%}", f"{solve.seconds:.1f}"]
        for mode, reports in report.solves.items()
        for solve in reports
    ]
    body += ["<h2>Solves</h2>", table(["Mode", "texts", "objective", "bound", "gap", "seconds"], solves)]
    return page(f"sigstream evaluation: {report.profile}", body, plot_scripts())
