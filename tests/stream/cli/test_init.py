import json
import shutil
import tomllib

import pytest

from sigcore import BagSettings, DecisionSettings, Detector
from tests.support.commands import sigstream
from tests.support.texts import sample_texts, smollm_profile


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


def test_init_leaves_the_bags_size_to_the_defaults_and_offers_max_age(tmp_path):
    assert sigstream("init", "--out", config := tmp_path / "c.toml").status == 0

    def bag(text):
        return BagSettings(**tomllib.loads(text)["profiles"]["default"]["bag"])

    assert bag(config.read_text()) == BagSettings(group_size=1000)
    assert bag(config.read_text().replace("# max_age", "max_age")).max_age == 90 * 86_400


def test_init_offers_a_predictor(tmp_path):
    config = tmp_path / "c.toml"
    assert sigstream("init", "--out", config).status == 0
    texts = config.read_text(), config.read_text().replace("# predictor", "predictor")
    settings = [DecisionSettings(**tomllib.loads(text)["profiles"]["default"]["decision"]) for text in texts]
    assert [decision.predictor for decision in settings] == [None, "./small-model"]
