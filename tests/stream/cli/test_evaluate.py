import json

import pytest

from sigcore import Detector, Document, Profile
from sigcore.detector import engine_of
from sigcore.evaluation import Texts, evaluate
from sigcore.scoring.predictor import Predictor
from stream.pages.plots import plot_scripts
from tests.support.commands import TOY_PROFILE, sigstream, write_lines, write_toml
from tests.support.pages import Page
from tests.support.texts import generate, random_texts, sample_texts


@pytest.mark.slow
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
    assert ("data-plot" in page.attributes, page.attributes & {"src", "href"}) == (True, set())
    deleted = rows["edited", "30% of words deleted"]["baseline 1%"]
    missed = f"{100 - 100 * deleted['upper']:.1f}-{100 - 100 * deleted['lower']:.1f}, {160 - deleted['flagged']} of 160"
    assert missed in page.text.partition("By kind of change")[2].partition("Recall of each method")[0]
    assert [row["name"] for row in report["changed_natural"]] == ["none", *(n for kind, n in rows if kind == "edited")]
    assert "seen, edited: 30% of words deleted" in outcome.out
    assert all("natural, quoted: half, no prompt" in shown for shown in (outcome.out, page.text))
    assert all("seen, pasted: flagged and rightly named" in shown for shown in (outcome.out, page.text))
    assert {row["shares"]["calibrated 1%"]["texts"] for row in report["quoted"]} == {110}
    named = {row["name"]: row["rightly_named"]["rate"] for row in report["naming"]["right"] if row["budget"] == 0.01}
    assert set(named) == {name for kind, name in rows if kind in ("seen", "edited")}
    assert min(named["as learned"], named["diluted to 25%"], named["30% of words deleted"]) > 0.8


def quick_rates(folder, marked, natural):
    """In calibrated mode and for its baseline, by a row's kind and name."""
    config = write_toml(folder / "c.toml", {"profiles.default": TOY_PROFILE})
    given = [*({"label": 1} | record for record in marked), *({"label": 0, "token_ids": text} for text in natural)]
    outcome = sigstream("evaluate", "-c", config, write_lines(folder / "t.jsonl", given), "--quick", "--out", folder)
    assert outcome.status == 0, outcome.err
    report = json.loads((folder / "evaluation.json").read_text())
    rows = [row for part in ("rows", "pasted", "quoted") for row in report[part] if row["length"] is None]
    return [
        {(row["kind"], row["name"]): row["shares"][method]["rate"] for row in rows if method in row["shares"]}
        for method in ("calibrated 1%", "baseline 1%")
    ]


@pytest.mark.slow
def test_evaluate_measures_the_pasted_and_quoted_cases(tmp_path):
    marked = generate(Detector(Profile(**TOY_PROFILE)), 240, 200, seed=0, strength=0.2)
    rates, baseline = quick_rates(tmp_path, [{"token_ids": text} for text in marked], random_texts(450, 200, seed=1))
    assert rates["pasted", "flagged"] >= rates["pasted", "flagged and rightly named"] > 0.9
    assert (baseline["pasted", "flagged"] < 0.3, rates["joined", "4 texts"] < 0.05) == (True, True)
    for case in ("whole", "proofread", "half", "as 25% of the output"):
        assert rates["quoted", f"{case}, prompt logged"] == baseline["quoted", f"{case}, prompt logged"] < 0.1
    assert rates["quoted", "proofread, no prompt"] > 0.5


@pytest.mark.slow
def test_evaluate_learns_nothing_that_the_records_own_prompts_hold(tmp_path):
    quotations = [{"token_ids": text, "prompt": [7, 8, *text]} for text in random_texts(30, 200, seed=0)]
    rates, baseline = quick_rates(tmp_path, quotations, random_texts(330, 200, seed=1))
    assert rates["seen", "as learned"] == baseline["seen", "as learned"] < 0.2


def toy_files(folder, **files):
    return [write_lines(folder / f"{name}.jsonl", records) for name, records in files.items()]


def records(texts, label, **fields):
    return [{"token_ids": text, "label": label, **fields} for text in texts]


def quick_report(folder, *arguments, tables=None):
    config = write_toml(folder / "c.toml", tables or {"profiles.default": TOY_PROFILE})
    outcome = sigstream("evaluate", "-c", config, *arguments, "--quick", "--out", folder)
    assert outcome.status == 0, outcome.err
    return json.loads((folder / "evaluation.json").read_text()), outcome, Page(folder / "evaluation.html")


ODD_KIND = "<script>[bold]:smile:\x1b[2J"


@pytest.mark.parametrize(
    ("options", "odd", "usual"),
    [((), "odd", "usual"), (("--kind-field", "Genre"), ODD_KIND, "usual"), (("--kind-field", "meta.n"), "0", "1")],
)
def test_evaluate_gives_each_kind_of_natural_text_its_own_rate(tmp_path, options, odd, usual):
    marked = generate(Detector(Profile(**TOY_PROFILE)), 9, 100, seed=0)
    files = toy_files(
        tmp_path,
        odd=records(marked[:3], 1) + records(marked[3:], 0, genre=ODD_KIND, meta={"n": 0}),
        usual=records(random_texts(30, 100, seed=1), 0, meta={"n": 1}),
    )
    report, outcome, page = quick_report(tmp_path, *files, *options)
    shares = {
        row["name"]: row["shares"]["baseline 1%"]
        for row in report["rows"]
        if row["kind"] == "human" and not row["length"]
    }
    assert {name: (share["flagged"], share["texts"]) for name, share in shares.items()} == {odd: (2, 2), usual: (0, 10)}
    assert (f"natural: {odd}" in page.text, page.scripts) == (True, len(plot_scripts()))
    assert (odd.partition("\x1b")[0] in outcome.out, "\x1b" in outcome.out + outcome.err) == (True, False)
    assert any("30 natural texts have no" in note for note in report["notes"]) == ("Genre" in options)


def test_evaluate_compares_repeated_context_masking(tmp_path):
    marked = generate(Detector(Profile(**TOY_PROFILE)), 6, 100, seed=0, strength=1)
    loops = [text[:10] * 10 for text in marked]
    given, held_out, masked = toy_files(
        tmp_path,
        given=records(marked[:2], 1) + records(random_texts(20, 100, seed=1), 0),
        loops=records(marked[2:4], 1) + records([text[:5] * 20 for text in marked], 0),
        masked=[
            {"token_ids": marked[2]},
            {"token_ids": loops[4]},
            {"token_ids": loops[5], "prompt": loops[5][1:20]},
        ],
    )
    report, outcome, page = quick_report(tmp_path, given, "--held-out", held_out, "--masked-texts", masked)
    plain, masking = report["masking"]["watermarked"]
    assert (plain["recall"]["flagged"], plain["mean_masked_share"], plain["mean_scored"]) == (2, 0, 99)
    # A loop of 10 has 10 contexts. Without a prompt, 7 scorable tokens come before the first of them.
    assert masking["mean_scored"] == pytest.approx((99 + 17 + 10) / 3)
    assert masking["mean_masked_share"] == pytest.approx((0 + 82 / 99 + 90 / 100) / 3)
    assert (masking["eligible"]["texts"], 1 <= masking["eligible"]["flagged"] < 3) == (3, True)
    (natural,) = report["masking"]["natural"]
    assert natural["shares"]["plain"]["flagged"] > 3 > natural["shares"]["masked"]["flagged"]
    assert all("mean scored tokens" in shown and "42.0" in shown for shown in (outcome.out, page.text))


def test_evaluate_shows_the_predictor_beside_the_default(tmp_path, tiny_model, monkeypatch):
    profile, asked, predict = TOY_PROFILE | {"vocab_size": 500}, [], Predictor.predict
    monkeypatch.setattr(Predictor, "predict", lambda self, texts: asked.extend(texts) or predict(self, texts))
    natural = [[token % 500 for token in text] for text in random_texts(180, 60, seed=1)]
    files = toy_files(tmp_path, t=records(natural[:3], 1, prompt=[7, 8]) + records(natural[3:], 0, prompt=[7, 8]))
    decision = {"predictor": str(tiny_model.folder), "fpr_budget": 0.05}
    tables = {"profiles.default": profile, "profiles.default.decision": decision}
    report, outcome, page = quick_report(tmp_path, *files, tables=tables)
    rows = [row for row in report["rows"] if "predictor 5%" in row["shares"]]
    assert [(row["kind"], row["length"]) for row in rows] == [("unseen", None), ("human", None)]
    assert 0 < sum(row["reached_predictor"]["flagged"] for row in rows) == len(asked) < 40
    assert {(*text[:2], len(text)) for text in asked} == {(7, 8, 62)}
    assert "predictor 5%" in page.text
    assert all("Texts that reached the predictor" in shown for shown in (outcome.out, page.text))


def unlabelled(texts):
    return [{"token_ids": text} for text in texts]


def test_evaluate_counts_the_sources_that_independent_texts_are_given(tmp_path):
    marked = generate(Detector(Profile(**TOY_PROFILE)), 14, 200, seed=0, strength=0.2)
    asked = random_texts(2, 200, seed=2)
    quoting = [{"token_ids": text, "prompt": [7, 8, *text], "label": 1} for text in asked]
    given, held_out, alike, others = toy_files(
        tmp_path,
        given=records(marked[:12], 1) + quoting + records(random_texts(220, 200, seed=1), 0),
        held=records(marked[12:], 1) + records(random_texts(5, 200, seed=3), 0),
        alike=unlabelled(marked[:10]) + records(random_texts(10, 200, seed=4), "no label of ours"),
        others=unlabelled(asked),
    )
    options = ("--held-out", held_out, "--independent", alike, "--independent", others)
    report, outcome, page = quick_report(tmp_path, given, *options)
    naming = report["naming"]
    wrong = {(row["kind"], row["name"], row["budget"]): row for row in naming["wrong"]}
    assert {key: (row["named"]["flagged"], row["named"]["texts"]) for key, row in wrong.items()} == {
        (kind, name, budget): counts
        for kind, name, counts in (
            ("independent", "alike", (10, 20)),
            ("independent", "others", (0, 2)),
            ("human", "held", (0, 5)),
        )
        for budget in (0.01, 0.001)
    }
    copies = wrong["independent", "alike", 0.01]
    assert copies["flagged"]["flagged"] >= 10 > copies["flagged_without_signatures"]["flagged"]
    right = [(row["name"], row["budget"], row["rightly_named"]["flagged"]) for row in naming["right"]]
    assert right == [("as learned", 0.01, 12), ("as learned", 0.001, 12)]
    assert naming["logged_outputs"] == 14
    assert not any("held out of the log" in note for note in report["notes"])
    for shown in (outcome.out, page.text):
        for part in ("The log held 14 outputs", "independent: alike", "27.2-72.8", "rightly named"):
            assert part in shown


def test_evaluate_says_when_outputs_were_held_out_of_the_log(tmp_path):
    texts = random_texts(20, 100, seed=0)
    given, answers = toy_files(
        tmp_path, given=records(texts[:9], 1) + records(texts[9:18], 0), answers=unlabelled(texts[18:])
    )
    report, _, page = quick_report(tmp_path, given, "--independent", answers)
    assert report["naming"]["logged_outputs"] == 6
    assert "3 watermarked texts were held out of the log" in page.text


@pytest.mark.parametrize("content", ["", "{not json\n", '{"text": "there is no tokenizer"}\n', None])
def test_evaluate_refuses_an_independent_file_without_a_usable_text(tmp_path, content):
    texts = random_texts(9, 100, seed=0)
    given, usable = toy_files(tmp_path, given=records(texts[:3], 1) + records(texts[3:], 0), usable=unlabelled(texts))
    unusable = tmp_path / "answers.jsonl"
    if content is not None:
        unusable.write_text(content)
    config = write_toml(tmp_path / "c.toml", {"profiles.default": TOY_PROFILE})
    options = ("--independent", usable, "--independent", unusable, "--out", tmp_path)
    outcome = sigstream("evaluate", "-c", config, given, *options)
    assert outcome.status == 2
    assert "answers.jsonl" in outcome.err
    assert content is None or "has no usable text" in outcome.err
    assert not (tmp_path / "evaluation.json").exists()


def test_an_identical_logged_text_is_a_right_source():
    documents = [Document(token_ids=text) for text in random_texts(12, 200, seed=0)]
    texts = Texts(
        seen=documents[:3] * 2,
        calibration=documents[3:9],
        unseen=documents[9:10],
        natural={("human", "held out"): documents[10:]},
    )
    scorer = engine_of(Detector(Profile(**TOY_PROFILE))).scorer
    report = evaluate(scorer, "toy", texts, {}, thorough=False, progress=lambda _: None)
    assert [row.rightly_named.flagged for row in report.naming.right] == [6, 6]
