import json
import re
import shutil
import subprocess
import sys
import tomllib
from html.parser import HTMLParser

import pytest

from sigcore import Detector, Profile, learn, load_bags, save_bags
from tests.support.commands import TOY_PROFILE, sigstream, write_lines, write_toml
from tests.support.loads import share_flagged
from tests.support.texts import DATA, KEY, ROOT, generate, random_texts, sample_texts, smollm_profile


@pytest.fixture(scope="module")
def bag_file(news_bag, tmp_path_factory):
    save_bags(path := tmp_path_factory.mktemp("bag") / "news.bag", {"default": news_bag})
    return path


def smollm_config(folder, samples, **changes):
    settings = {"scheme": "kgw", "toolkit": "markllm", "key": KEY, "tokenizer": str(samples / "tokenizer.json")}
    return write_toml(folder / "c.toml", {"profiles.default": settings | changes})


def test_help_imports_nothing_slow():
    script = "import sys, stream.cli; print(*{'numpy', 'sigcore', 'kafka', 'faust'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "\n"
    listed = re.findall(r"^  (\w+) ", sigstream("--help").out.partition("Commands:")[2], re.MULTILINE)
    assert set(listed) == {
        "demo",
        "serve",
        "publish",
        "tail",
        "detect",
        "learn",
        "evaluate",
        "explain",
        "init",
        "doctor",
        "bag",
    }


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


def test_two_keys_side_by_side_each_with_its_own_bag(tmp_path):
    profiles = {"profiles.old": TOY_PROFILE, "profiles.new": TOY_PROFILE | {"key": 5}}
    (text,) = generate(Detector(Profile(**TOY_PROFILE)), 1, 200, seed=0)
    documents = write_lines(
        tmp_path / "d.jsonl", [{"token_ids": text, "profile": name} for name in ("old", "new", None)]
    )
    outcome = sigstream(
        "detect", "-c", write_toml(tmp_path / "c.toml", profiles), "--bag", DATA / "format-1/toy.bag", documents
    )
    assert [(line.get("watermarked"), line.get("calibrated")) for line in outcome.lines] == [
        (True, True),
        (False, False),
        (None, None),
    ]
    only_new = write_toml(tmp_path / "c.toml", {"profiles.default": TOY_PROFILE | {"key": 5}})
    refused = sigstream("detect", "-c", only_new, "--bag", DATA / "format-1/toy.bag", documents)
    assert (refused.status, refused.out, "another key" in refused.err) == (2, "", True)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attrs)

    def handle_data(self, data):
        self.text += data


def test_explain_shows_the_dropped_tokens_and_the_reason(samples, bag_file, detector, tmp_path):
    seen = sample_texts("news-watermarked")[:20]
    weakest = min(range(20), key=lambda n: detector.detect(seen[n]).score)
    outcome = sigstream(
        "explain", "-c", samples / "sigstream.toml", "--bag", bag_file, samples / "labelled.jsonl",
        "--id", f"news-watermarked-{weakest}", "--html", tmp_path / "page.html",
    )  # fmt: skip
    assert outcome.out.startswith(f"news-watermarked-{weakest}: watermarked")
    assert all(words in outcome.out for words in ("n-grams dropped", "Theorem 1", "Theorems 2 and 3"))
    assert outcome.out.count("[~") > 5
    assert seen[weakest] in Page(tmp_path / "page.html").text


@pytest.mark.parametrize(("scheme", "theorem"), [("unigram", "Theorem 4"), ("exp", "Theorem 5")])
def test_explain_names_the_bound_of_each_scheme(tmp_path, scheme, theorem):
    detector = Detector(Profile(**TOY_PROFILE | {"scheme": scheme}))
    texts = random_texts(1, 200, seed=1)
    save_bags(tmp_path / "bag", {"default": learn(detector, texts, random_texts(200, 50, seed=2))})
    config = write_toml(tmp_path / "c.toml", {"profiles.default": TOY_PROFILE | {"scheme": scheme}})
    record = json.dumps({"token_ids": texts[0]}).encode()
    assert theorem in sigstream("explain", "-c", config, "--bag", tmp_path / "bag", "-", stdin=record).out


def test_markup_and_escapes_in_an_explained_text_do_nothing(samples, tmp_path):
    hostile = "<script>alert(1)</script><img src=x> [bold]b[/bold] [/x] \x1b[2J\x1b]0;t\x07 \x9b1m \u202e\r"
    record = json.dumps({"id": hostile, "text": hostile * 3}).encode()
    outcome = sigstream("explain", "-c", samples / "sigstream.toml", "-", "--html", tmp_path / "p.html", stdin=record)
    page = Page(tmp_path / "p.html")
    assert (outcome.status, page.tags & {"script", "img"}) == (0, set())
    assert "<script>alert(1)</script><img src=x> [bold]b[/bold] [/x] \\x1b[2J" in page.text
    assert not set(outcome.out + page.text) & set("\x1b\x07\x9b\u202e\r")


def test_evaluate(samples, tmp_path):
    def labelled(name, start, end):
        return [{"text": text, "label": name.split("-")[1]} for text in sample_texts(name)[start:end]]

    (tmp_path / "data.noun").write_text("  licence\n00000001 03 n 02 said 0 stated 0 000 | gloss\n")
    given = labelled("news-watermarked", 0, 240) + labelled("news-natural", 0, 330) + labelled("news-watermarked", 0, 3)
    outcome = sigstream(
        "evaluate", "-c", samples / "sigstream.toml", write_lines(tmp_path / "given.jsonl", given),
        "--model-text", write_lines(tmp_path / "code.jsonl", labelled("code-natural", 0, 100)),
        "--shift-to", write_lines(tmp_path / "shift.jsonl", labelled("code-watermarked", 0, 400)),
        "--wordnet", tmp_path, "--out", tmp_path,
    )  # fmt: skip
    assert outcome.status == 0, outcome.err
    report = json.loads((tmp_path / "evaluation.json").read_text())
    rows = {(row["kind"], row["name"]): row["shares"] for row in report["rows"] if row["length"] is None}
    seen, unseen = rows["seen", "as learned"], rows["unseen", "as given"]
    assert (seen["calibrated 1%"]["texts"], unseen["calibrated 1%"]["texts"], report["calibration_texts"]) == (
        160,
        80,
        220,
    )
    assert seen["calibrated 1%"]["rate"] == 1 > 0.8 > seen["baseline 1%"]["rate"]
    assert unseen["calibrated 1%"] == unseen["baseline 1%"]
    assert {
        ("edited", "WordNet synonyms"),
        ("edited", "diluted to 25%"),
        ("human", "held out"),
        ("model", "code"),
    } < set(rows)
    assert any("needs 999" in note for note in report["notes"])
    assert len({(row["batch_size"], row["group_size"], row["mode"]) for row in report["grid"]}) == 16
    earlier = {policy: shares["labelled earlier"]["rate"] for policy, shares in report["replay"]["after"].items()}
    assert earlier["rolling"] > 0.95 > 0.5 > earlier["frozen"] == earlier["none"]
    assert (report["replay"]["false_alarms"], report["replay"]["detection_delay"] < 300) == (0, True)
    page = Page(tmp_path / "evaluation.html")
    assert ("svg" in page.tags, page.attributes & {"src", "href"}) == (True, set())
    assert "seen, edited: 30% of words deleted" in outcome.out


def suggested(outcome):
    blocks = re.findall(r"^\[profiles\.default\]\n(?:\w+ = .*\n)+", outcome.out, re.MULTILINE)
    return [tomllib.loads(block)["profiles"]["default"] for block in blocks]


def test_doctor_recovers_the_settings_from_a_wrong_toolkit_and_vocabulary(samples, tmp_path):
    texts = write_lines(tmp_path / "t.jsonl", [{"text": text} for text in sample_texts("news-watermarked")[1000:1010]])
    wrong = smollm_config(tmp_path, samples, toolkit="transformers", seeding="time", vocab_size=50272)
    outcome = sigstream("doctor", "-c", wrong, "--offline", texts)
    right = {"scheme": "kgw", "toolkit": "markllm", "seeding": "time", "context_width": 1, "vocab_size": 49152}
    assert (outcome.status, suggested(outcome)) == (1, [right | {"device": "cpu", "gamma": 0.5}])
    assert str(KEY) not in outcome.out + outcome.err
    assert sigstream("doctor", "-c", smollm_config(tmp_path, samples), "--offline", texts).status == 0


def test_doctor_finds_device_gamma_and_a_padded_vocabulary_and_invents_nothing(tmp_path):
    truth = {"scheme": "kgw", "toolkit": "markllm", "seeding": "min", "context_width": 3, "vocab_size": 1024}
    truth |= {"device": "cuda", "gamma": 0.1}
    config = write_toml(tmp_path / "c.toml", {"profiles.default": TOY_PROFILE})

    def doctor(texts):
        return sigstream(
            "doctor", "-c", config, "--offline", write_lines(tmp_path / "t.jsonl", [{"token_ids": t} for t in texts])
        )

    assert suggested(doctor(generate(Detector(Profile(key=TOY_PROFILE["key"], **truth)), 12, 200, seed=0))) == [truth]
    unmarked = doctor(random_texts(3, 200, seed=0))
    assert (unmarked.status, suggested(unmarked), "No settings fit" in unmarked.out) == (1, [], True)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (
            {
                "algorithm_name": "KGW",
                "gamma": 0.3,
                "delta": 2,
                "hash_key": 77123,
                "prefix_length": 2,
                "f_scheme": "min",
            },
            {"toolkit": "markllm", "key": 77123, "gamma": 0.3, "context_width": 2, "seeding": "min"},
        ),
        (
            {"watermarking_config": {"greenlist_ratio": 0.4, "hashing_key": 77123, "seeding_scheme": "selfhash"}},
            {"toolkit": "transformers", "key": 77123, "gamma": 0.4, "seeding": "selfhash"},
        ),
        (
            {"ngram_len": 3, "keys": [77123, 5], "sampling_table_seed": 0},
            {"scheme": "synthid", "toolkit": "transformers", "key": [77123, 5], "context_width": 2},
        ),
    ],
)
def test_init_from_a_generators_configuration(samples, tmp_path, source, expected):
    (tmp_path / "source.json").write_text(json.dumps(source))
    shutil.copy(samples / "tokenizer.json", tmp_path)
    config, text = tmp_path / "sigstream.toml", sample_texts("news-natural")[0]
    assert sigstream("init", "--from", tmp_path / "source.json", "--out", config).status == 0
    (verdict,) = sigstream("detect", "-c", config, "-", stdin=json.dumps({"text": text}).encode()).lines
    assert verdict["baseline"]["z"] == Detector(smollm_profile(samples, **expected)).detect(text).baseline.z
    assert ("77123" in config.read_text(), (tmp_path / "sigstream.key").stat().st_mode & 0o777) == (False, 0o600)
    assert sigstream("init", "--out", config).status == 2


def test_bag_commands_on_a_file(tmp_path):
    shutil.copy(DATA / "format-1/toy.bag", bag := tmp_path / "toy.bag")
    config = write_toml(tmp_path / "c.toml", {"profiles.default": TOY_PROFILE})

    def states():
        return {line["id"]: line["state"] for line in sigstream("bag", "list", "--bag", bag, "--json").lines}

    before = states()
    first = next(iter(before))
    assert "ngrams" in sigstream("bag", "show", first[:5], "--bag", bag).out
    assert sigstream("bag", "export", first, "--bag", bag, "--out", tmp_path / "one.bag").status == 0
    assert sigstream("bag", "retire", first, "--bag", bag).status == 0
    assert states() == before | {first: "retired"}
    assert [sigstream("bag", "retire", name, "--bag", bag).status for name in (first, "zz")] == [2, 2]
    assert sigstream("bag", "restore", first, "--bag", bag).status == 0
    assert states() == before
    sigstream("bag", "retire", first, "--bag", bag)
    assert sigstream("bag", "import", tmp_path / "one.bag", "--bag", bag).status == 0
    assert states() == before

    for key, status in ((5, 2), (TOY_PROFILE["key"], 0)):
        apart = learn(Detector(Profile(**TOY_PROFILE | {"key": key})), random_texts(2, 99, seed=3), [])
        save_bags(tmp_path / "apart.bag", {"default": apart})
        assert sigstream("bag", "import", tmp_path / "apart.bag", "--bag", bag).status == 2
        assert sigstream("bag", "import", tmp_path / "apart.bag", "--bag", bag, "-c", config).status == status
    assert len(states()) == len(before) + 1


@pytest.mark.parametrize("page", ["README.md", "docs/library.md"])
def test_the_python_examples_in_the_docs_run(samples, monkeypatch, tmp_path, page):
    shutil.copytree(samples, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    examples = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    exec("\n".join(examples), names := {})
    assert names["verdict"].profile == "default"
