import json

from sigcore import Detector, Profile
from tests.support.commands import TOY_PROFILE, sigstream, write_lines, write_toml
from tests.support.pages import Page
from tests.support.texts import generate, random_texts, sample_texts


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
    assert all("natural, quoted: half, no prompt" in shown for shown in (outcome.out, page.text))
    assert all("seen, pasted: flagged and rightly named" in shown for shown in (outcome.out, page.text))
    assert {row["shares"]["calibrated 1%"]["texts"] for row in report["quoted"]} == {110}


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


def test_evaluate_measures_the_pasted_and_quoted_cases(tmp_path):
    marked = generate(Detector(Profile(**TOY_PROFILE)), 240, 200, seed=0, strength=0.2)
    rates, baseline = quick_rates(tmp_path, [{"token_ids": text} for text in marked], random_texts(450, 200, seed=1))
    assert rates["pasted", "flagged"] >= rates["pasted", "flagged and rightly named"] > 0.9
    assert (baseline["pasted", "flagged"] < 0.3, rates["joined", "4 texts"] < 0.05) == (True, True)
    for case in ("whole", "proofread", "half", "as 25% of the output"):
        assert rates["quoted", f"{case}, prompt logged"] == baseline["quoted", f"{case}, prompt logged"] < 0.1
    assert rates["quoted", "proofread, no prompt"] > 0.5


def test_evaluate_learns_nothing_that_the_records_own_prompts_hold(tmp_path):
    echoes = [{"token_ids": text, "prompt": text} for text in random_texts(30, 200, seed=0)]
    rates, baseline = quick_rates(tmp_path, echoes, random_texts(330, 200, seed=1))
    assert rates["seen", "as learned"] == baseline["seen", "as learned"] < 0.2
