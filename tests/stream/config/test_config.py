import pytest

from sigcore import ConfigError
from stream.config import load_config
from stream.kafka.connection import client_options
from tests.support.commands import TOY_PROFILE, sigstream, write_lines, write_toml

SECRET = str(TOY_PROFILE["key"])


def detect(folder, tables):
    documents = write_lines(folder / "d.jsonl", [{"id": 1, "token_ids": list(range(60))}])
    return sigstream("detect", "-c", write_toml(folder / "c.toml", tables), documents)


def with_profile(**changes):
    return {"profiles.default": {name: value for name, value in (TOY_PROFILE | changes).items() if value is not None}}


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (with_profile(gama=0.5), ["'gama'", "did you mean 'gamma'"]),
        (with_profile(fpr_budget=0.1), ["belongs in the decision table"]),
        (with_profile(toolkit="marklm"), ["did you mean 'markllm'"]),
        (with_profile(toolkit="vllm"), ["scheme = 'kgw' conflicts", "exp"]),
        (with_profile(scheme="exp", gamma=0.5), ["gamma does not apply"]),
        (with_profile(seeding="lefthash"), ["seeding = 'lefthash' is unknown"]),
        (with_profile(toolkit="lm-watermarking", context_width=2), ["context_width = 2 conflicts"]),
        (with_profile(toolkit="lm-watermarking", seeding=f"ff-additive_prf-1-False-{SECRET}"), ["in `key` alone"]),
        (with_profile(gamma=1.5), ["gamma must be between"]),
        (with_profile(gamma="half"), ["gamma", "Expected `float"]),
        (with_profile(vocab_size=None), ["vocab_size is needed"]),
        (with_profile(gpu="T4"), ["gpu conflicts"]),
        (with_profile(key=None), ["needs one of key"]),
        (with_profile(key=f"{SECRET}x"), ["key must be an integer"]),
        (with_profile(key=[int(SECRET), 2]), ["key must be one integer"]),
        (with_profile(key_env="A"), ["key conflicts with key_env"]),
        (with_profile(key=None, key_env="SIGSTREAM_UNSET"), ["SIGSTREAM_UNSET is not set"]),
        (with_profile(key=None, key_env=SECRET), ["key_env", "not set"]),
        (with_profile(key=None, key_file=SECRET), ["key_file", "No such file"]),
        (with_profile(tokenizer="absent.json"), ["absent.json does not exist"]),
        (with_profile() | {"profiles.default.bag": {"batch_size": 9, "group_size": 5}}, ["batch_size = 9 conflicts"]),
        (with_profile() | {"profiles.default.decision": {"fpr_budgt": 1}}, ["did you mean 'fpr_budget'"]),
        (with_profile() | {"kafak": {}}, ["did you mean 'kafka'"]),
        (with_profile() | {"kafka": {"bootstrap_servers": f"u:{SECRET}@h:1"}}, ["must be host:port"]),
        (with_profile() | {"kafka": {"document_topics": ["sigstream.verdicts"]}}, ["itself writes to"]),
        (with_profile() | {"kafka": {"sasl_password": SECRET}}, ["SASL needs"]),
        (with_profile() | {"kafka": {"security_protocol": "PLAINTEXT", "ssl_cafile": "c"}}, ["ssl_cafile conflicts"]),
        ({"profiles": TOY_PROFILE}, ["a table of its own"]),
        ({}, ["has no profile"]),
    ],
)
def test_a_wrong_setting_stops_start_up_and_is_named(tmp_path, tables, words):
    outcome = detect(tmp_path, tables)
    assert (outcome.status, outcome.out) == (2, "")
    assert all(word in outcome.err for word in words), outcome.err
    assert SECRET not in outcome.err


def test_broken_toml_and_a_missing_file_are_named(tmp_path):
    (tmp_path / "c.toml").write_text(f"[profiles.default]\nkey = {SECRET} oops\n")
    broken, missing = (sigstream("detect", "-c", tmp_path / name, "-") for name in ("c.toml", "none.toml"))
    assert (broken.status, "line 2" in broken.err, SECRET in broken.err) == (2, True, False)
    assert (missing.status, "none.toml" in missing.err) == (2, True)


def test_the_key_may_come_from_the_environment_or_from_a_file_beside_the_configuration(tmp_path, monkeypatch):
    monkeypatch.setenv("THE_KEY", hex(int(SECRET)))
    (tmp_path / "key").write_text(f"{SECRET}\r\n", "utf-16")
    expected = detect(tmp_path, with_profile())
    assert expected.status == 0
    assert detect(tmp_path, with_profile(key=None, key_env="THE_KEY")) == expected
    assert detect(tmp_path, with_profile(key=None, key_file="key")) == expected


def test_a_client_needs_no_key_and_no_secret_is_in_a_repr(tmp_path):
    sasl = {"sasl_mechanism": "PLAIN", "sasl_username": "u", "sasl_password": SECRET}
    config = load_config(write_toml(tmp_path / "c.toml", {"kafka": sasl} | with_profile(key=None, key_env="UNSET")))
    assert SECRET not in repr(config)
    with pytest.raises(ConfigError, match="UNSET"):
        config.detectors()
    options = client_options(config.kafka)
    assert (options["security_protocol"], options["ssl_context"].check_hostname) == ("SASL_SSL", True)
