"""Prints the Grafana dashboard. `make dashboard` writes it to helm/files/dashboard.json."""

import json
from typing import Any

from stream.status.problems import KINDS

Panel = dict[str, Any]

SOURCE = {"type": "prometheus", "uid": "${datasource}"}
NAMESPACE = 'namespace=~"$namespace"'
JOB = f'{NAMESPACE}, job=~"$job"'
PROFILE = f'{JOB}, profile="$profile"'


def of_profile(metric: str, labels: str = "") -> str:
    return f"sigstream_{metric}{{{PROFILE}{labels and ', '}{labels}}}"


def rate(series: str) -> str:
    return f"rate({series}[$__rate_interval])"


def quantiles(histogram: str) -> dict[str, str]:
    buckets = rate(f"sigstream_{histogram}_bucket{{{JOB}}}")
    return {f"p{percent}": f"histogram_quantile({percent / 100}, sum by (le) ({buckets}))" for percent in (50, 99)}


def fpr(bound: str) -> str:
    return "max({})".format(of_profile("live_fpr", f'bound="{bound}"'))


def wrong_sources(bound: str) -> str:
    return "max({})".format(of_profile("live_wrong_sources", f'bound="{bound}"'))


def decoy_fpr(bound: str) -> str:
    """A worker that has no estimate exports the bounds 0 and 1, and is left out."""
    own, estimate = (of_profile("decoy_fpr", f'bound="{name}"') for name in (bound, "estimate"))
    return f"avg({own} and ignoring (bound) {estimate} >= 0)"


def decoy_spread(decoy: str) -> str:
    return "avg({} >= 0)".format(of_profile("decoy_fpr_spread", f'decoy="{decoy}"'))


def share_flagged() -> str:
    def verdicts(labels: str = "") -> str:
        return f"sum({rate(of_profile('verdicts_total', labels))})"

    return "{} / {}".format(verdicts('verdict="watermarked"'), verdicts())


def problems() -> str:
    """A series for each present problem, of any profile. No worker can export the last three of itself."""
    learners = f"sum by (profile) (sigstream_learner_active{{{JOB}}})"
    profiles = f"max by (profile) (sigstream_fpr_budget{{{JOB}}})"
    no_learner = f"group by (profile) ({profiles} unless {learners} > 0)"
    no_detector = f"group(sigstream_learner_active{{{JOB}}}) unless group(sigstream_verdicts_total{{{JOB}}})"
    no_worker = f"group(absent(sigstream_ready{{{JOB}}}))"
    return (
        f"max by (code, profile) (sigstream_problem{{{JOB}}}) > 0 "
        f'or label_replace({no_detector}, "code", "detector_down", "", "") '
        f'or label_replace({no_learner}, "code", "learner_down", "", "") '
        f'or label_replace({no_worker}, "code", "service_down", "", "")'
    )


def recall(decision: str, bound: str = "estimate") -> str:
    return "max({})".format(of_profile("live_recall", f'decision="{decision}", bound="{bound}"'))


def panel(kind: str, title: str, about: str, unit: str, width: int, queries: dict[str, str], **defaults: Any) -> Panel:
    return {
        "type": kind,
        "title": title,
        "description": about,
        "datasource": SOURCE,
        "gridPos": {"w": width, "h": 7},
        "fieldConfig": {"defaults": {"unit": unit, **defaults}, "overrides": []},
        "targets": [
            {
                "refId": chr(65 + n),
                "datasource": SOURCE,
                "expr": query,
                "legendFormat": legend,
                "instant": kind in ("stat", "table"),
            }
            for n, (legend, query) in enumerate(queries.items())
        ],
    }


def graph(title: str, about: str, unit: str, width: int, queries: dict[str, str]) -> Panel:
    return panel("timeseries", title, about, unit, width, queries, min=0)


def stat(title: str, about: str, unit: str, query: str, states: dict[int, tuple[str, str]] | None = None) -> Panel:
    named = {str(value): {"text": text, "color": colour} for value, (text, colour) in (states or {}).items()}
    mappings = [{"type": "value", "options": named}] if named else []
    neutral = {"mode": "fixed", "fixedColor": "text"}
    return panel("stat", title, about, unit, 4, {title: query}, mappings=mappings, color=neutral, noValue="no data")


def column(label: str, **properties: Any) -> dict[str, Any]:
    listed = [{"id": name.replace("_", "."), "value": value} for name, value in properties.items()]
    return {"matcher": {"id": "byName", "options": label}, "properties": listed}


def problem_table() -> Panel:
    """The code is copied to a second column, where Grafana puts its advice in its place."""
    about = "Of all profiles. `sigstream status` and the console also give the figures, and since when."
    query = f'label_replace({problems()}, "advice", "$1", "code", "(.*)")'
    table = panel("table", "Present problems", about, "none", 24, {"": query})
    colours = {code: {"color": "red" if kind.severity == "critical" else "orange"} for code, kind in KINDS.items()}
    advice = {code: {"text": kind.advice} for code, kind in KINDS.items()}
    table["targets"][0]["format"] = "table"
    table["fieldConfig"]["defaults"]["noValue"] = "none"
    table["fieldConfig"]["overrides"] = [
        column(
            "code",
            displayName="Problem",
            mappings=[{"type": "value", "options": colours}],
            custom_cellOptions={"type": "color-text"},
            custom_width=180,
        ),
        column("profile", displayName="Profile", noValue="all", custom_width=140),
        column(
            "advice",
            displayName="What to do",
            mappings=[{"type": "value", "options": advice}],
            custom_cellOptions={"type": "auto", "wrapText": True},
        ),
    ]
    shown = {"include": {"names": ["code", "profile", "advice"]}}
    order = {"indexByName": {"code": 0, "profile": 1, "advice": 2}}
    return table | {
        "transformations": [{"id": "filterFieldsByName", "options": shown}, {"id": "organize", "options": order}]
    }


def heatmap(title: str, about: str, width: int, histogram: str) -> Panel:
    query = f"sum by (le) (increase({of_profile(f'{histogram}_bucket')}[$__rate_interval]))"
    shown = panel("heatmap", title, about, "short", width, {"{{le}}": query})
    shown["targets"][0]["format"] = "heatmap"
    colours = {"mode": "scheme", "scheme": "Blues", "steps": 64}
    return shown | {
        "maxDataPoints": 60,
        "options": {"calculate": False, "color": colours, "rowsFrame": {"layout": "le"}},
    }


LAG, COMPACTED = (f"sigstream_{name}{{{JOB}}}" for name in ("lag_records", "signatures_topic_compacted"))
ARCHIVE_UP, ARCHIVE_LAG = (f"sigstream_archive_{name}{{{JOB}}}" for name in ("up", "lag_records"))
BUDGET = f"max({of_profile('fpr_budget')})"
ROWS = {
    "What is wrong now?": [problem_table()],
    "Is the false-positive rate within budget, without labels?": [
        graph(
            "FPR under decoy keys",
            "Share of recent documents that the first test flags under keys that marked none of them, with 95% bounds "
            "and the lowest and highest rate under one decoy. Each is a mean over the detectors. It cannot see your "
            "own key's luck, nor the signature stage.",
            "percentunit",
            16,
            {
                "FPR": decoy_fpr("estimate"),
                "lower": decoy_fpr("lower"),
                "upper": decoy_fpr("upper"),
                "lowest decoy": decoy_spread("lowest"),
                "highest decoy": decoy_spread("highest"),
                "budget": BUDGET,
            },
        ),
        graph(
            "False flags among recent flags",
            "Flags among each detector's last 10,000 documents, and how many the decoy rate expects to be false.",
            "short",
            8,
            {
                "flags": f"sum({of_profile('recent_flags')})",
                "expected to be false": f"sum({of_profile('expected_false_flags')} >= 0)",
            },
        ),
    ],
    "What do documents and logged outputs look like?": [
        graph(
            "Share flagged",
            "Of the verdicts on Kafka, or with a local folder of those given over HTTP.",
            "percentunit",
            8,
            {"flagged": share_flagged()},
        ),
        heatmap(
            "First scores",
            "Documents by their score in the first test. Natural texts lie around 0, and marked ones higher.",
            8,
            "first_score",
        ),
        panel(
            "timeseries",
            "Strength of the mark",
            "The score that the latest logged outputs would have at 200 tokens. Near 0, they have lost their mark.",
            "none",
            8,
            {"score at 200 tokens": f"max({of_profile('mark_strength')})"},
            custom={"axisSoftMin": 0},
        ),
    ],
    "Is the false-positive rate within budget, on labelled texts?": [
        stat(
            "FPR",
            "Over: the lower 95% bound is above the budget. Confirmed: the upper bound is within it. "
            "Unknown: there are too few labelled natural texts to tell 3 times the budget from the budget.",
            "none",
            f"3 * ({fpr('lower')} > bool {BUDGET}) + ({fpr('lower')} <= bool {BUDGET}) "
            f"* (({fpr('upper')} > bool {BUDGET}) + ({fpr('upper')} > bool 3 * {BUDGET}))",
            {0: ("confirmed", "green"), 1: ("consistent", "green"), 2: ("unknown", "yellow"), 3: ("OVER", "red")},
        ),
        stat(
            "Decision",
            "Signatures are used only when calibrated, and are suspended while the FPR is over budget.",
            "none",
            f"min({of_profile('calibrated')}) * (1 + max({of_profile('signatures_suspended')}))",
            {0: ("uncalibrated", "yellow"), 1: ("calibrated", "green"), 2: ("suspended", "red")},
        ),
        graph(
            "Live FPR",
            "Share of the last 2,000 labelled natural texts that were flagged, with 95% bounds.",
            "percentunit",
            16,
            {"FPR": fpr("estimate"), "lower": fpr("lower"), "upper": fpr("upper"), "budget": BUDGET},
        ),
    ],
    "Are the sources true?": [
        graph(
            "Wrong sources",
            "Share of the last 2,000 labelled natural texts that were given a source, with 95% bounds.",
            "percentunit",
            12,
            {
                "wrong sources": wrong_sources("estimate"),
                "lower": wrong_sources("lower"),
                "upper": wrong_sources("upper"),
                "budget": BUDGET,
            },
        ),
        graph(
            "Gate",
            "The support that a match needs to name a source. It is 1 in a small bag at a budget of 1%. "
            "Natural texts that resemble logged outputs raise it by up to 40%.",
            "none",
            8,
            {"gate": f"max({of_profile('bag_gate')})"},
        ),
        stat(
            "Muted outputs",
            "Logged outputs that a natural text was found to copy. They are never named as a source.",
            "short",
            f"max({of_profile('bag_muted_outputs')})",
        ),
    ],
    "What is recall, and how much do signatures add?": [
        stat(
            "Recall", "Labelled watermarked texts flagged before they were learned from.", "percentunit", recall("bag")
        ),
        stat(
            "Found by signatures",
            "Share of the watermarked verdicts in the time range that the baseline alone would have missed.",
            "percentunit",
            "sum(increase({}[$__range])) / clamp_min(sum(increase({}[$__range])), 1)".format(
                of_profile("verdicts_total", 'verdict="watermarked", stage="signature"'),
                of_profile("verdicts_total", 'verdict="watermarked"'),
            ),
        ),
        graph(
            "Recall on unseen texts",
            "The last 2,000 labelled watermarked texts, each tested before it was learned from.",
            "percentunit",
            8,
            {
                "with signatures": recall("bag"),
                "baseline": recall("baseline"),
                "lower": recall("bag", "lower"),
                "upper": recall("bag", "upper"),
            },
        ),
        graph(
            "Watermarked verdicts by stage",
            "The signature stage flags texts that were learned from, whole or edited.",
            "ops",
            8,
            {"{{stage}}": "sum by (stage) ({})".format(rate(of_profile("verdicts_total", 'verdict="watermarked"')))},
        ),
    ],
    "Is there drift?": [
        graph(
            "Drift events",
            "Misses, false alarms and contribution need labels; score and dropped share do not.",
            "short",
            8,
            {"{{monitor}}": f"sum by (monitor) (increase({of_profile('drift_events_total')}[$__rate_interval]))"},
        ),
        graph(
            "Score of watermarked texts",
            "Mean baseline score of recent labelled watermarked texts. Near 0 means a wrong key or tokenizer.",
            "none",
            8,
            {"mean z": f"max({of_profile('watermarked_mean_z')})"},
        ),
        graph("Signatures", "Active in the bag.", "short", 4, {"signatures": f"max({of_profile('bag_signatures')})"}),
        stat(
            "Bag age",
            "Time since the newest signature was learned.",
            "s",
            f"time() - max({of_profile('bag_learned_timestamp_seconds')})",
        ),
    ],
    "Is the stream keeping up?": [
        graph(
            "Verdicts",
            "Verdicts confirmed by the broker.",
            "ops",
            6,
            {"{{verdict}}": f"sum by (verdict) ({rate(of_profile('verdicts_total'))})"},
        ),
        graph(
            "Lag",
            "Records not yet read, for all profiles. A worker that cannot measure its lag is left out, and is counted "
            "under Unknown lag.",
            "short",
            6,
            {"{{topic}}": f"sum by (topic) ({LAG} >= 0)"},
        ),
        graph(
            "Latency",
            "From a document's Kafka timestamp to its confirmed verdict, for all profiles.",
            "s",
            6,
            quantiles("latency_seconds"),
        ),
        graph(
            "Dead letters",
            "Records that could not be used. Each names its cause on the dead-letter topic.",
            "ops",
            6,
            {"{{topic}}": f"sum by (topic) ({rate(f'sigstream_dead_letters_total{{{JOB}}}')})"},
        ),
    ],
    "What is left out of the logs?": [
        graph(
            "Skipped on Kafka",
            "Parts of logs that are no outputs. Many of other_model or no_answer can mean a wrong name or redaction.",
            "ops",
            12,
            {"{{reason}}": f"sum by (reason) ({rate(f'sigstream_skipped_total{{{JOB}}}')})"},
        ),
        graph(
            "Logged over HTTP",
            "What became of the records that came as logs. Those with an error are not kept, nor are refused requests.",
            "ops",
            12,
            {
                "{{outcome}}": f"sum by (outcome) ({rate(f'sigstream_http_logged_total{{{JOB}}}')})",
                "refused requests": f"sum({rate(f'sigstream_http_logs_refused_total{{{JOB}}}')})",
            },
        ),
    ],
    "Is Kafka keeping what it is given?": [
        stat(
            "Bag on the topic",
            "While it is missing the workers have the only copies. Do not restart them.",
            "none",
            f"max({of_profile('bag_missing')})",
            {0: ("not lost", "green"), 1: ("MISSING", "red")},
        ),
        stat(
            "Signatures topic",
            "Without compaction the bag expires. Unknown: the broker or its ACLs do not tell.",
            "none",
            f"min({COMPACTED} >= 0) or 2 * group({COMPACTED})",
            {0: ("NOT COMPACTED", "red"), 1: ("compacted", "green"), 2: ("unknown", "yellow")},
        ),
        graph(
            "Records lost",
            "Deleted before they were read, since each running worker started. A loss of unknown size counts as 1.",
            "short",
            8,
            {"{{topic}}": f"sum by (topic) (sigstream_records_lost_total{{{JOB}}})"},
        ),
        graph(
            "Unknown lag",
            "Workers that cannot measure their lag, because they are starting or do not reach the broker.",
            "short",
            8,
            {"{{topic}}": f"sum by (topic) ({LAG} != bool {LAG})"},
        ),
    ],
    "How much goes to the language model?": [
        graph(
            "Share of documents that reach the predictor",
            "Each costs a pass of the model. Without a predictor it is zero.",
            "percentunit",
            24,
            {
                "share": f"sum({rate(of_profile('predictor_documents_total'))}) / "
                f"sum({rate(of_profile('verdicts_total'))})"
            },
        ),
    ],
    "What does the bag remember?": [
        stat(
            "Oldest output",
            "Age of the oldest remembered output, which is how far back a source can be named.",
            "s",
            f"max({of_profile('bag_oldest_output_age_seconds')})",
        ),
        graph(
            "Outputs held", "Logged outputs in the bag.", "short", 6, {"outputs": f"max({of_profile('bag_outputs')})"}
        ),
        graph(
            "Capacity used",
            "The larger of the shares of capacity and of max_signatures. At 100%, outputs are removed to make room.",
            "percentunit",
            6,
            {"used": f"max({of_profile('bag_fill_ratio')})"},
        ),
        graph(
            "Outputs logged without a whole prompt",
            "Such an output may only repeat a person's text. If its prompt is incomplete, no signature helps.",
            "ops",
            8,
            {
                "without a prompt": f"sum({rate(of_profile('labelled_without_prompt_total'))})",
                "incomplete: {{reason}}": f"sum by (reason) ({rate(of_profile('labelled_partial_prompt_total'))})",
            },
        ),
    ],
    "Is there room for the bag?": [
        graph(
            "Outputs removed for room",
            "Outputs that left a full bag. They can no longer be named as a source.",
            "short",
            8,
            {"removed": f"sum(increase({of_profile('outputs_removed_for_room_total')}[$__rate_interval]))"},
        ),
        graph(
            "Disk used",
            "Size of each worker's copy of the bag, for all profiles.",
            "decbytes",
            8,
            {"{{instance}}": f"max by (instance) (sigstream_storage_used_bytes{{{JOB}}})"},
        ),
        graph(
            "Disk free",
            "Free space on the disk of each worker's copy. A merge needs up to 40% of the copy, and at most 5 GB.",
            "decbytes",
            8,
            {"{{instance}}": f"min by (instance) (sigstream_storage_free_bytes{{{JOB}}})"},
        ),
    ],
    "How are the solves going?": [
        stat(
            "Learner",
            "Exactly one learner should own the labelled topic.",
            "none",
            f"sum({of_profile('learner_active')})",
            {0: ("down", "red"), 1: ("active", "green")},
        ),
        stat(
            "Gap",
            "How far the newest signature may be from the best.",
            "percentunit",
            f"max({of_profile('solve_gap')})",
        ),
        graph(
            "Solve time",
            "Mean over the last hour.",
            "s",
            8,
            {
                "seconds": f"sum(increase({of_profile('solve_seconds_sum')}[1h])) "
                f"/ sum(increase({of_profile('solve_seconds_count')}[1h]))"
            },
        ),
        graph(
            "Texts held",
            "Outputs that wait to be solved, and natural texts kept for calibration.",
            "short",
            8,
            {"{{label}}": f"max by (label) ({of_profile('learner_held_texts')})"},
        ),
    ],
    "How is the HTTP API answering?": [
        graph(
            "HTTP requests",
            "By status, for all routes and profiles. This row is empty while the API is off.",
            "reqps",
            8,
            {"{{status}}": f"sum by (status) ({rate(f'sigstream_http_requests_total{{{JOB}}}')})"},
        ),
        graph(
            "HTTP latency",
            "Time to answer a request for verdicts with status 200, for all profiles.",
            "s",
            8,
            quantiles("http_request_seconds"),
        ),
        graph(
            "HTTP verdicts",
            "Verdicts given over HTTP.",
            "ops",
            8,
            {"{{verdict}}": f"sum by (verdict) ({rate(of_profile('http_verdicts_total'))})"},
        ),
    ],
    "Is the archive keeping up?": [
        stat(
            "Archive",
            "Whether the workers that archive can write to it. Verdicts go on while it is down.",
            "none",
            f"min({ARCHIVE_UP} >= 0) or 2 * group({ARCHIVE_UP})",
            {0: ("DOWN", "red"), 1: ("up", "green"), 2: ("none", "text")},
        ),
        graph(
            "Waiting to be archived",
            "Records that the history does not show yet, for all profiles. A lag that is unknown is left out.",
            "short",
            12,
            {"{{topic}}": f"sum by (topic) ({ARCHIVE_LAG} >= 0)"},
        ),
        graph(
            "Verdicts lost to the archive",
            "Given, but neither archived nor kept waiting, since each running worker started.",
            "short",
            8,
            {"lost": f"sum(sigstream_archive_lost_verdicts_total{{{JOB}}})"},
        ),
    ],
    "Do outputs arrive before their copies?": [
        stat(
            "Log of outputs",
            "While it is far behind, verdicts say so, and a copy of a recent output can get no source.",
            "none",
            f"max({of_profile('log_behind')})",
            {0: ("current", "green"), 1: ("BEHIND", "red")},
        ),
        graph(
            "Amendments",
            "Verdicts that replaced an earlier one once an output had arrived. Only kept documents are judged again.",
            "short",
            20,
            {"amended": f"sum(increase({of_profile('amendments_total')}[$__rate_interval]))"},
        ),
    ],
}


def laid_out() -> list[Panel]:
    panels: list[Panel] = []
    for row, (title, members) in enumerate(ROWS.items()):
        panels.append({"type": "row", "title": title, "gridPos": {"x": 0, "y": 8 * row, "w": 24, "h": 1}})
        x = 0
        for member in members:
            panels.append(member | {"gridPos": member["gridPos"] | {"x": x, "y": 8 * row + 1}})
            x += member["gridPos"]["w"]
    return [member | {"id": number} for number, member in enumerate(panels, 1)]


def annotation(event: str, colour: str) -> dict[str, Any]:
    events = of_profile("events_total", f'event="{event}"')
    query = f"sum(increase({events}[$__rate_interval])) > 0"
    return {
        "name": event,
        "datasource": SOURCE,
        "enable": True,
        "iconColor": colour,
        "expr": query,
        "titleFormat": event,
    }


def variable(name: str, series: str, **options: Any) -> dict[str, Any]:
    query = f"label_values({series}, {name})"
    return {"type": "query", "name": name, "label": name, "datasource": SOURCE, "query": query, "refresh": 2, **options}


DASHBOARD = {
    "uid": "sigstream",
    "title": "sigstream",
    "schemaVersion": 39,
    "editable": False,
    "graphTooltip": 1,
    "refresh": "30s",
    "time": {"from": "now-6h", "to": "now"},
    "templating": {
        "list": [
            {"type": "datasource", "name": "datasource", "label": "Data source", "query": "prometheus"},
            # Under Compose no series has a namespace. All is then the only choice, and ".*" matches a missing label.
            variable("namespace", "sigstream_ready", includeAll=True, allValue=".*"),
            variable("job", f"sigstream_ready{{{NAMESPACE}}}", multi=True, includeAll=True, allValue=".+"),
            variable("profile", f"sigstream_fpr_budget{{{JOB}}}"),
        ]
    },
    "annotations": {
        "list": [annotation("learned", "green"), annotation("retired", "purple"), annotation("drift", "yellow")]
    },
    "panels": laid_out(),
}

if __name__ == "__main__":
    print(json.dumps(DASHBOARD, indent=1))
