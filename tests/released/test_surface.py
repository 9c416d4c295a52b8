"""What version 0.1.0 offered must still be there. Anything may be added.

tests/data/released-surface.json is the record. In it, `name=` is a parameter that may be left out.
"""

import inspect
import json
import subprocess
import tomllib
from collections import defaultdict
from pkgutil import resolve_name

import pytest
from prometheus_client.parser import text_string_to_metric_families
from typer.main import get_command

import sigcore
from stream.cli import app, main
from stream.config import load_config
from tests.support.brokers import eventually
from tests.support.commands import SIGSTREAM, TOY_PROFILE, sigstream, write_lines, write_toml
from tests.support.loads import toy_documents, toy_lesson
from tests.support.texts import DATA, ROOT, generate, json_lines

RELEASED = json.loads((DATA / "released-surface.json").read_text())
TOY_BAG = DATA / "format-1" / "toy.bag"
SASL = {"sasl_mechanism": "PLAIN", "sasl_username": "user", "sasl_password": "secret"}


def missing(released, current):
    return sorted(set(released.split()) - set(current))


def field_names(record, prefix=""):
    for name, value in record.items():
        yield prefix + name
        if isinstance(value, dict):
            yield from field_names(value, f"{prefix}{name}.")


def assert_old_calls_work(released, positional, named, required):
    """`released` is written as in Python: what follows `*` is given by name only."""
    by_position, _, by_name = (part.replace(",", " ").split() for part in released.partition("*"))
    assert positional[: len(by_position)] == [word.rstrip("=") for word in by_position]
    assert {word.rstrip("=") for word in by_position + by_name} <= named
    assert required <= {word for word in by_position + by_name if not word.endswith("=")}


@pytest.mark.parametrize(("name", "module"), RELEASED["exports"].items())
def test_a_name_is_exported_by_sigcore_and_by_its_module(name, module):
    assert name in sigcore.__all__
    assert getattr(sigcore, name) is resolve_name(f"{module}:{name}")


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_a_function_or_class_takes_its_parameters(name):
    parameters = inspect.signature(resolve_name(name)).parameters.values()
    single = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    assert_old_calls_work(
        RELEASED["calls"][name],
        positional=[p.name for p in single if p.kind != p.KEYWORD_ONLY],
        named={p.name for p in single if p.kind != p.POSITIONAL_ONLY},
        required={p.name for p in single if p.default is p.empty},
    )


@pytest.mark.parametrize(("name", "base"), RELEASED["errors"].items())
def test_an_error_is_caught_by_its_base(name, base):
    assert issubclass(resolve_name(name), resolve_name(base))


def test_a_detector_shows_its_profile_name_and_bag_and_a_bag_its_version():
    profile, bag = sigcore.Profile(**TOY_PROFILE), sigcore.load_bags(TOY_BAG)["default"]
    detector = sigcore.Detector(profile, bag, name="toy")
    assert (detector.profile, detector.name) == (profile, "toy")
    assert detector.bag.version == bag.version == json.loads(TOY_BAG.read_text())["bags"]["default"]["version"]


def test_both_entry_points_start_the_command_line():
    script = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]["sigstream"]
    assert resolve_name(script) is main
    assert "detect" in subprocess.check_output([*SIGSTREAM, "--help"], cwd=ROOT, text=True)


@pytest.mark.parametrize("line", RELEASED["commands"])
def test_a_command_takes_its_arguments_and_flags(line):
    released, command = RELEASED["commands"][line], get_command(app)
    for word in line.split()[1:]:
        command = command.commands[word]

    arguments = [p for p in command.params if p.param_type_name == "argument"]
    words = released.get("arguments", "").split()
    assert len(arguments) >= len(words)
    for word, argument in zip(words, arguments, strict=False):
        assert argument.nargs == -1 or "..." not in word, f"{word} takes only one value"
        assert not (argument.required and word.startswith("[")), f"{word} is now required"
    assert not [argument.name for argument in arguments[len(words) :] if argument.required]

    options = [p for p in command.params if p.param_type_name == "option"]
    for kind, fitting in {
        "switches": [p for p in options if p.is_flag],
        "options": [p for p in options if not p.is_flag],
        "repeatable": [p for p in options if p.multiple],
    }.items():
        assert not missing(released.get(kind, ""), (flag for p in fitting for flag in p.opts + p.secondary_opts))
    assert not missing(released.get("environment", ""), (p.envvar for p in options))
    assert not [p.opts for p in options if p.required and set(p.opts).isdisjoint(released.get("required", "").split())]


@pytest.mark.parametrize(
    ("table", "name"), [(table, name) for table, settings in RELEASED["settings"].items() for name in settings]
)
def test_a_setting_is_accepted(table, name, tmp_path, monkeypatch):
    monkeypatch.setenv("SECRET", "12345")
    (tmp_path / "secret").write_text("12345")
    tables = defaultdict(dict, {"profiles.default": dict(TOY_PROFILE)})
    if name.startswith("sasl_"):
        tables[table] |= SASL
    if name == "ssl_keyfile":
        tables[table]["ssl_certfile"] = "client.pem"
    tables[table].pop("key" if name == "keys" else name.removesuffix("_env").removesuffix("_file"), None)
    tables[table][name] = RELEASED["settings"][table][name]
    load_config(write_toml(tmp_path / "sigstream.toml", tables))


def test_verdicts_have_their_fields(tmp_path):
    tables = {
        "profiles.default": TOY_PROFILE,
        "profiles.windows": TOY_PROFILE,
        "profiles.windows.decision": {"windows": True},
        "profiles.exp": TOY_PROFILE | {"scheme": "exp"},
    }
    config = write_toml(tmp_path / "sigstream.toml", tables)
    (marked,) = generate(sigcore.Detector(sigcore.Profile(**TOY_PROFILE)), 1, 200, seed=0)
    plain = toy_documents(1, length=400)[0]["token_ids"]
    mixed = [{"profile": name, "token_ids": plain + marked} for name in ("windows", "exp")]
    stored = json_lines((DATA / "format-1" / "verdicts.jsonl").read_text())
    toy = write_toml(tmp_path / "toy.toml", {"profiles.default": TOY_PROFILE})
    verdicts = [
        *sigstream("detect", "-c", config, write_lines(tmp_path / "mixed.jsonl", mixed)).lines,
        *sigstream("detect", "-c", toy, "--bag", TOY_BAG, write_lines(tmp_path / "stored.jsonl", stored)).lines,
    ]
    assert len(verdicts) == len(mixed + stored)
    for verdict in verdicts:
        assert not missing(RELEASED["fields"]["verdict"], field_names(verdict))
    seen = (name for verdict in verdicts for name in field_names(verdict))
    assert not missing(RELEASED["fields"]["some verdicts"], seen)


def test_listed_signatures_have_their_fields():
    listed = sigstream("bag", "list", "--bag", TOY_BAG, "--json").lines
    assert [missing(RELEASED["fields"]["bag list"], line) for line in listed] == [[], [], []]


def test_a_running_worker_has_its_routes_metrics_and_records(site):
    site.configure("profiles.default.bag", group_size=40)
    worker = site.start().ready()
    site.send("labelled", toy_lesson(40))
    site.send("documents", [(b"broken", b"{")])
    (verdict,) = site.judge(toy_documents(1))
    site.wait_until_learned(worker, signatures=1, texts=290)
    (letter,) = eventually(lambda: site.read("dead-letter"))

    assert not missing(RELEASED["fields"]["verdict"], field_names(verdict))
    assert not missing(RELEASED["fields"]["dead letter"], letter)
    for kind, figures in RELEASED["figures"].items():
        event = eventually(lambda kind=kind: site.events(kind))[0]
        assert not missing(RELEASED["fields"]["event"], event)
        assert not missing(figures, event["figures"])
    assert {route: worker.get(route)[0] for route in RELEASED["routes"]} == dict.fromkeys(RELEASED["routes"], 200)

    metrics, values = defaultdict(set), defaultdict(set)
    for family in text_string_to_metric_families(worker.get("/metrics")[1]):
        for sample in family.samples:
            metrics[sample.name].update(sample.labels)
            for label, value in sample.labels.items():
                values[label].add(value)
    assert not RELEASED["metrics"].keys() - metrics.keys()
    for name, labels in RELEASED["metrics"].items():
        assert not missing(labels, metrics[name]), name
    for label, released in RELEASED["label values"].items():
        assert not missing(released, values[label]), label
