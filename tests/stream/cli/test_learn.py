from collections import Counter
from types import SimpleNamespace

import pytest

from sigcore import Detector, Profile, load_bags
from sigcore.hosting import EVENT_KINDS, Event
from stream.cli.learn import _tell
from tests.support.commands import TOY_PROFILE, sigstream, write_lines, write_toml
from tests.support.loads import share_flagged
from tests.support.texts import generate, random_texts


@pytest.mark.parametrize("scheme", ["sweet", "unigram", "exp"])
def test_learn_then_detect(tmp_path, scheme):
    settings = TOY_PROFILE | {"scheme": scheme}
    config, bag = write_toml(tmp_path / "c.toml", {"profiles.default": settings}), tmp_path / "bag"

    def file(label, texts):
        records = [{"token_ids": text, "entropies": [9.0] * len(text), "label": label} for text in texts]
        return write_lines(tmp_path / f"{label}.jsonl", records)

    marked = file("watermarked", generate(Detector(Profile(**settings)), 60, 150, seed=0, strength=0.15))
    learned = sigstream("learn", "-c", config, "--out", bag, file("natural", random_texts(300, 150, seed=1)), marked)
    assert (learned.status, "bound" in learned.err, "gap" in learned.err) == (0, True, True)
    assert share_flagged(sigstream("detect", "-c", config, marked).lines) < 0.5
    verdicts = sigstream("detect", "-c", config, "--bag", bag, marked).lines
    assert share_flagged(verdicts) >= 0.95
    assert all(verdict["calibrated"] for verdict in verdicts)


def test_learn_reports_bad_records_and_too_few_natural_texts(tmp_path):
    config = write_toml(tmp_path / "c.toml", {"profiles.default": TOY_PROFILE})
    good = [{"token_ids": text, "label": 1} for text in random_texts(3, 80, seed=0)]
    lines = write_lines(tmp_path / "l.jsonl", [*good, {"id": "x", "token_ids": [1]}])
    outcome = sigstream("learn", "-c", config, "--out", tmp_path / "bag", lines)
    assert (outcome.status, [line["id"] for line in outcome.lines]) == (1, ["x"])
    assert "calibration needs 200" in outcome.err
    assert len(load_bags(tmp_path / "bag")["default"].signatures) == 1
    nothing = sigstream("learn", "-c", config, "--out", tmp_path / "bag", "-", stdin=b'{"text": "no label"}')
    assert (nothing.status, len(load_bags(tmp_path / "bag")["default"].signatures)) == (1, 1)


@pytest.mark.parametrize(
    ("mode", "prompted", "warnings"), [("calibrated", 4, 1), ("calibrated", 14, 0), ("paper", 4, 0)]
)
def test_learn_counts_missing_prompts_once_and_lists_few_signatures(tmp_path, mode, prompted, warnings):
    tables = {"": TOY_PROFILE, ".decision": {"mode": mode}, ".bag": {"group_size": 1, "max_signatures": 7}}
    config = write_toml(tmp_path / "c.toml", {f"profiles.default{name}": table for name, table in tables.items()})
    records = [
        {"token_ids": text, "label": n < 14, "prompt": [1, 2] if n < prompted else []}
        for n, text in enumerate(random_texts(16, 80, seed=0))
    ]
    files = [write_lines(tmp_path / f"{start}.jsonl", records[start::2]) for start in (0, 1)]
    err = sigstream("learn", "-c", config, "--out", tmp_path / "bag", *files).err
    assert (err.count("`prompt`"), err.count("10 of 14 watermarked records")) == (warnings, warnings)
    assert (err.count("learned signature"), err.count("retired signature")) == (5, 5)
    assert ("learned 14 signatures in all" in err, "retired 7 signatures in all" in err) == (True, True)


@pytest.mark.parametrize("kind", sorted(set(EVENT_KINDS) - {"learned", "recalibrated"}))
def test_learn_tells_of_any_event(capsys, kind):
    event = Event(event=kind, profile="p", time=0, bag=1, reason="the cause")
    _tell(SimpleNamespace(name="p", events=[event]), Counter())
    assert capsys.readouterr().err == f"p: {kind.replace('_', ' ')}: the cause\n"
