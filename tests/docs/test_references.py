"""The manual names everything that the product offers."""

import inspect
import re
from dataclasses import fields

import pytest
from typer.main import get_command

import sigcore
from docs.references import pages
from sigcore import verdict
from sigcore.hosting import EVENT_KINDS, MONITORS, OUTCOMES, STAGES, Event
from stream.backend.messages import DeadLetter
from stream.cli import app
from stream.config import loading
from stream.health import Health
from stream.receipts.claims import Claims
from stream.records.record import _PLAIN_NAMES
from stream.service.http.metrics import HttpMetrics
from stream.service.http.openapi import LOGGING_STATUSES, STATUSES, description
from stream.service.metrics import Metrics
from stream.service.monitoring.lookout import Lookout, Watched
from stream.service.traffic import Traffic
from stream.status.problems import KINDS
from tests.support.texts import ROOT

SETTINGS = {**loading._TABLES, **loading._TABLES_WITH_SECRETS}
SETTINGS |= {f"profiles.<name>.{name}": kind for name, kind in loading._PROFILE_TABLES.items()}
SETTINGS |= {"profiles.<name>": sigcore.Profile}
PUBLIC = [getattr(sigcore, name) for name in sigcore.__all__]
PUBLIC += [sigcore.Detector.use, sigcore.Detector.detect, sigcore.Detector.detect_many]


def page(name):
    return (ROOT / "docs" / name).read_text()


def section(name, marker):
    """The last part between two headings that holds `marker`."""
    return [part for part in re.split(r"^#+ ", page(name), flags=re.M) if marker in part][-1]


def missing(names, text):
    return sorted(name for name in names if f"`{name}`" not in text)


@pytest.mark.parametrize("name", ["commands.md", "api.md"])
def test_a_generated_page_is_up_to_date(name):
    assert page(name) == pages()[name], "run `make references`"


def test_every_option_is_named_under_its_command():
    commands = {f"sigstream {name}": command for name, command in get_command(app).commands.items()}
    commands |= {f"sigstream bag {name}": command for name, command in commands["sigstream bag"].commands.items()}
    for line, command in commands.items():
        options = [option.opts[0] for option in command.params if option.param_type_name == "option"]
        assert not missing(options, section("commands.md", f"`{line}`\n")), line


@pytest.mark.parametrize("table", SETTINGS)
def test_every_setting_is_described_under_its_table(table):
    names = {setting.name for setting in fields(SETTINGS[table])} - {"secret_files", *loading._PROFILE_TABLES}
    first_cells = re.findall(r"^\| (?:`\[\w+\]` \| )?([^|]*)\|", section("configuration.md", f"`[{table}]`"), re.M)
    assert not missing(names, " ".join(first_cells))


def test_every_secret_is_listed():
    assert not missing(loading._FROM_OUTSIDE, section("configuration.md", "The endings `_env`"))


def test_every_field_of_a_record_is_described():
    parts = (verdict.Verdict, verdict.Baseline, verdict.Filtered, verdict.Source, verdict.Span)
    for heading, names in {
        "Documents and labelled texts": _PLAIN_NAMES,
        "Verdicts": [*(name for part in parts for name in part.__struct_fields__), *OUTCOMES, *STAGES],
        "Dead letters": DeadLetter.__struct_fields__,
        "Events": [*Event.__struct_fields__, *EVENT_KINDS],
    }.items():
        assert not missing(names, section("records.md", f"{heading}\n"))
    assert not missing(MONITORS, section("method.md", "ADWIN"))


def test_every_claim_of_a_receipt_is_described():
    assert not missing(Claims.__struct_fields__, section("guides/receipts.md", "What a receipt says\n"))


def test_the_manual_has_every_metric_and_no_other():
    registry = Metrics(Health()).registry
    HttpMetrics(registry, [])
    Lookout("worker", {}, Traffic({}), registry, Watched())
    own = [family for family in registry.collect() if family.name.startswith("sigstream_")]
    described = re.findall(r"^\| `(sigstream_\w+)` \|", page("metrics.md"), re.M)
    assert sorted(described) == sorted(family.name + "_total" * (family.type == "counter") for family in own)


def test_every_problem_links_to_the_entry_of_its_alert():
    linked = dict(re.findall(r"\[`(\w+)`\]\(\.\./operations\.md#(\w+)\)", page("guides/watch.md")))
    assert linked == {code: kind.alert.lower() for code, kind in KINDS.items()}


def test_every_route_and_status_is_described():
    guide = page("guides/http.md")
    routes = [f"{method.upper()} {path}" for path, methods in description()["paths"].items() for method in methods]
    assert not missing(routes, guide + page("guides/review.md") + page("guides/watch.md"))
    assert list(map(int, re.findall(r"^\| (\d+) \|", guide, re.M))) == [*STATUSES, *LOGGING_STATUSES]


@pytest.mark.parametrize("thing", PUBLIC, ids=lambda thing: thing.__qualname__)
def test_a_public_docstring_gives_every_parameter_and_an_example(thing):
    described = inspect.getdoc(thing)
    opaque = thing is sigcore.Bag or (inspect.isclass(thing) and issubclass(thing, Exception))
    parameters = set() if opaque else set(inspect.signature(thing).parameters) - {"self"}
    assert parameters <= set(re.findall(r"^    (\w+): ", described, re.M))
    assert ">>> " in described
