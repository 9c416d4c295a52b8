import json
import shutil
import tomllib

import pytest

from sigcore import BagSettings, DecisionSettings, Detector, Profile
from stream.config import load_config
from tests.support.commands import sigstream
from tests.support.texts import generate, sample_texts, smollm_profile

TEXTSEAL = {"secret_key": 77123, "ngram": 3, "gamma": 0.25, "depth": 7, "prf": "hires", "secret_key_b": -1}
FROM_TEXTSEAL = {"toolkit": "textseal", "key": 77123, "context_width": 3}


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
        (TEXTSEAL | {"watermark_type": "greenlist"}, FROM_TEXTSEAL | {"gamma": 0.25}),
        (TEXTSEAL | {"watermark_type": "synthid"}, FROM_TEXTSEAL | {"scheme": "synthid", "gamma": 0.25, "depth": 7}),
        (TEXTSEAL, FROM_TEXTSEAL | {"scheme": "exp", "prf": "hires"}),
        (
            {"watermark_type": "textseal", "secret_key": 77123, "secret_key_b": 5, "mixing_alpha": 0.8},
            {"scheme": "exp", "toolkit": "textseal", "key": [77123, 5], "seeding": "textseal", "second_key_share": 0.2},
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


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"watermark_type": "textgrain"}, "watermark_type must be one of"),
        ({"watermark_type": "synthid", "synthid_hash": "official"}, "synthid_hash"),
        ({"watermark_type": "textseal", "mixing_alpha": "half"}, "wrong type"),
        ({"ngram": 2}, "set context_width = 3"),
        ({"prf": "other"}, "prf"),
    ],
)
def test_init_refuses_a_textseal_configuration_that_would_not_work(tmp_path, changes, complaint):
    (source := tmp_path / "source.json").write_text(json.dumps(TEXTSEAL | changes))
    outcome = sigstream("init", "--from", source, "--out", tmp_path / "c.toml")
    assert (outcome.status, complaint in outcome.err, "77123" in outcome.err) == (2, True, False)
    assert list(tmp_path.iterdir()) == [source]


@pytest.mark.parametrize(
    ("toolkit", "scheme", "key"),
    [
        *(("textseal", scheme, "77123") for scheme in ("kgw", "exp", "synthid")),
        ("synthid-text", "synthid", "654,400,8"),
    ],
)
def test_init_writes_a_profile_that_finds_its_watermark(samples, tmp_path, monkeypatch, toolkit, scheme, key):
    config, tokenizer = tmp_path / "c.toml", samples / "tokenizer.json"
    assert (
        sigstream("init", "-c", config, "--toolkit", toolkit, "--scheme", scheme, "--tokenizer", tokenizer).status == 0
    )
    assert ("separated by commas" in config.read_text()) == ("," in key)
    monkeypatch.setenv("SIGSTREAM_KEY", key)
    (text,) = generate(Detector(Profile(scheme=scheme, toolkit=toolkit, key=key)), 1, 200, seed=0)
    (verdict,) = sigstream("detect", "-c", config, "-", stdin=json.dumps({"token_ids": text}).encode()).lines
    assert verdict["verdict"] == "watermarked"


def test_init_names_the_schemes_of_a_toolkit_without_kgw(tmp_path):
    outcome = sigstream("init", "-c", tmp_path / "c.toml", "--toolkit", "synthid-text", "--scheme", "kgw")
    assert (outcome.status, "which has: synthid" in outcome.err) == (2, True)


@pytest.mark.parametrize(
    ("toolkit", "scheme"),
    [("tgi", "kgw"), ("textseal", "kgw"), ("vllm", "exp"), ("sglang", "exp"), ("synthid-text", "synthid")],
)
def test_init_takes_a_scheme_that_the_toolkit_has_and_says_which(tmp_path, toolkit, scheme):
    outcome = sigstream("init", "-c", config := tmp_path / "c.toml", "--toolkit", toolkit)
    assert tomllib.loads(config.read_text())["profiles"]["default"]["scheme"] == scheme
    assert f"scheme {scheme} from toolkit {toolkit}" in outcome.err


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


def test_the_advice_on_threefry_gives_a_profile_that_loads(samples, tmp_path, monkeypatch):
    config, tokenizer = tmp_path / "c.toml", samples / "tokenizer.json"
    outcome = sigstream("init", "-c", config, "--toolkit", "synthid-text", "--tokenizer", tokenizer)
    assert 'seeding = "threefry"' in outcome.err
    config.write_text(config.read_text().replace('"sha256"', '"threefry"'))
    monkeypatch.setenv("SIGSTREAM_KEY", "77123")
    assert sigstream("detect", "-c", config, "-", stdin=b'{"text": "A text."}').status == 0


def test_a_local_configuration_has_a_folder_and_a_private_log_token(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for arguments, out, folder in ([], "etc/a.toml", "etc/sigstream-data"), (["kept"], "etc/b.toml", "kept"):
        (tmp_path / "etc").mkdir(exist_ok=True)
        assert sigstream("init", "--local", *arguments, "--out", out).status == 0
        config = load_config(tmp_path / out)
        token_file = (tmp_path / out).with_suffix(".log-token")
        assert config.local.folder == str(tmp_path / folder)
        secrets = [token.secret for token in config.http().tokens_of("log_token")]
        assert (secrets, token_file.stat().st_mode & 0o777) == (token_file.read_text().split(), 0o600)
    assert (tmp_path / "etc/a.log-token").read_text() != (tmp_path / "etc/b.log-token").read_text()


@pytest.mark.parametrize(
    "routing", ["", '[routing]\nmodels = {old = "first"} # kept\n', '[routing.models]\r\nold = "first" # kept']
)
def test_a_profile_is_added_and_all_else_stays_as_it_was(tmp_path, routing):
    out = tmp_path / "sigstream.toml"
    out.write_text(f'# mine\n[profiles.first]\nscheme = "exp"\ntoolkit = "vllm"\nkey = 1\n{routing}', "utf-8-sig")
    out.chmod(0o640)
    (generator := tmp_path / "generator.json").write_text(json.dumps(TEXTSEAL))
    added = sigstream("init", "--out", out, "--profile", "v2.1", "--from", generator, "--model", "org/new")
    config = load_config(out)
    assert (added.status, config.profile_tables["first"]["key"], config.routing.default_profile) == (0, 1, "first")
    assert config.resolved_table("v2.1")["key"] == "77123"
    assert config.routing.models == {"org/new": "v2.1"} | ({"old": "first"} if routing else {})
    assert (out.stat().st_mode & 0o777, out.read_text().count("# mine")) == (0o640, 1)
    assert ("# kept" in out.read_text(), "add those of first" in added.err) == (bool(routing), not routing)

    before = out.read_text()
    for arguments, cause in (
        ([], "add a profile to it with --profile"),
        (["--profile", "first"], "has a profile called first already"),
        (["--profile", "third", "--model", "org/new"], "gives the model 'org/new' a profile already"),
        (["--profile", "a/b"], "may hold only letters"),
    ):
        refused = sigstream("init", "--out", out, *arguments)
        assert (refused.status, cause in refused.err, out.read_text()) == (2, True, before)


def test_a_file_keeps_its_line_ends_and_is_not_changed_if_its_settings_would_be(tmp_path):
    out = tmp_path / "sigstream.toml"
    dotted = b'routing.default_profile = "a"\r\nlocal.folder = "data"\r\n[profiles.a]\r\nscheme = "exp"\r\n'
    out.write_bytes(dotted)
    refused = sigstream("init", "--out", out, "--profile", "b", "--model", "m")
    assert (refused.status, "a table of its own" in refused.err, out.read_bytes()) == (2, True, dotted)
    assert sigstream("init", "--out", out, "--profile", "b").status == 0
    assert out.read_bytes().startswith(dotted)
    assert b"\n" not in out.read_bytes().replace(b"\r\n", b"")
