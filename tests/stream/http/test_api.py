import json
import ssl
from unittest import mock

import jsonschema
import openapi_spec_validator
import pytest
import trustme
from prometheus_client import CollectorRegistry

from sigcore import save_bags
from stream.records.record import _PLAIN_NAMES
from tests.support.commands import TOY_PROFILE, sigstream, write_toml
from tests.support.http import ask, serving, unstamped
from tests.support.texts import KEY, json_lines, random_texts

DOCUMENT = {"id": "a", "token_ids": random_texts(1, 100, seed=0)[0]}


@pytest.mark.slow
def test_verdicts_equal_those_of_the_detect_command(samples, news_bag, tmp_path):
    save_bags(bag := tmp_path / "bag", {"default": news_bag})
    profile = {"scheme": "kgw", "toolkit": "markllm", "key": KEY, "tokenizer": str(samples / "tokenizer.json")}
    files = [samples / "held-out.jsonl", samples / "labelled.jsonl"]
    documents = [record for file in files for record in json_lines(file.read_text())]
    with serving(tmp_path, {"profiles.default": profile}, bag) as address:
        as_array, singly = ask(address, documents).json, [ask(address, document).json for document in documents[::20]]
    expected = sigstream("detect", "-c", samples / "sigstream.toml", "--bag", bag, *files).lines
    assert (list(map(unstamped, as_array)), list(map(unstamped, singly))) == (expected, expected[::20])
    assert {verdict["stage"] for verdict in expected} == {"baseline", "signature"}


def test_fields_and_all_profiles_work_as_on_the_topic(tmp_path):
    tables = {"profiles.a": TOY_PROFILE, "profiles.b": TOY_PROFILE | {"key": 5}, "fields": {"id": "head.number"}}
    document = {"head": {"number": 7}, "token_ids": DOCUMENT["token_ids"], "meta": {"x": [1]}}
    with serving(tmp_path, tables | {"routing": {"default_profile": "*"}}) as address:
        verdict = ask(address, document).json
    assert (verdict["id"], verdict["meta"], verdict["profiles_tested"]) == (7, {"x": [1]}, 2)


def test_an_unusable_document_has_its_cause_alone_or_in_its_place(tmp_path):
    with serving(tmp_path) as address:
        alone, array = ask(address, {"id": "x", "token_ids": [-1]}), ask(address, [{"body": "a"}, DOCUMENT, 5])
        assert ask(address, []).json == []
    assert (alone.status, alone.json["id"], "token id -1" in alone.json["error"]) == (422, "x", True)
    assert (array.status, [(r["id"], "error" in r) for r in array.json]) == (200, [(0, True), ("a", False), (2, True)])


def test_a_missing_or_wrong_token_is_refused(tmp_path):
    (tmp_path / "tokens").write_text("first\r\nsecond\n")
    with serving(tmp_path, token_file="tokens") as address:
        assert [ask(address, DOCUMENT, token).status for token in ("first", "second")] == [200, 200]
        for path in ("/detect", "/review"):
            for header in ("", "Bearer", "Bearer firs", "Bearer first!", "Basic first", "Bearer f\xefrst"):
                reply = ask(address, DOCUMENT, path=path, headers={"Authorization": header} if header else {})
                assert (reply.status, reply.headers["WWW-Authenticate"], [*reply.json]) == (401, "Bearer", ["error"])


def test_without_a_token_only_loopback_names_are_served(tmp_path):
    with serving(tmp_path) as address:
        hosts = ("localhost:80", "[::1]", "127.0.0.1", "example.org", "[")
        assert [ask(address, DOCUMENT, headers={"Host": host}).status for host in hosts] == [200, 200, 200, 403, 403]


def test_a_verdict_token_gets_no_score_source_colour_or_profile(tmp_path):
    tables = {"profiles.tenant": TOY_PROFILE}
    with serving(tmp_path, tables, token="full", verdict_token="bare", show_colours=True) as address:
        bare = {"id": "a", "verdict": "not_detected", "watermarked": False}
        assert (ask(address, DOCUMENT, "bare").json, ask(address, [DOCUMENT], "bare").json) == (bare, [bare])
        for document, path in ((DOCUMENT | {"profile": "other"}, "/detect"), (DOCUMENT, "/review")):
            assert [b"tenant" in ask(address, document, token, path).body for token in ("full", "bare")] == [
                True,
                False,
            ]
        full, limited = (ask(address, DOCUMENT, token, "/review").json for token in ("full", "bare"))
    assert (len(full["tokens"]), limited["tokens"], "scores" in str(limited)) == (100, [], False)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"listen": "0.0.0.0:8080"}, "needs a token"),
        ({"token": " "}, "token is empty"),
        ({"token": "secret word"}, "only visible ASCII"),
        ({"token": "secret", "verdict_token": "secret"}, "given twice"),
        ({"token_env": "NO_SUCH_VARIABLE"}, "NO_SUCH_VARIABLE is not set"),
        ({"ssl_certfile": "missing.pem"}, "cannot use ssl_certfile"),
    ],
)
def test_a_wrong_setting_is_named_and_troubles_no_other_command(tmp_path, settings, cause):
    tables = {"profiles.default": TOY_PROFILE, "http": {"listen": "127.0.0.1:8080"} | settings}
    config = write_toml(tmp_path / "c.toml", tables)
    outcome = sigstream("doctor", "-c", config, "--offline")
    assert (outcome.status, cause in outcome.out, "secret" in outcome.out) == (1, True, False)
    assert sigstream("detect", "-c", config, "-", stdin=json.dumps(DOCUMENT).encode()).status == 0


def test_tls_and_a_renewed_certificate(tmp_path):
    def issue():
        authority, trusting = trustme.CA(), ssl.create_default_context()
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
        authority.configure_trust(trusting)
        return trusting

    old = issue()
    with serving(tmp_path, ssl_certfile="server.pem") as address:
        assert ask(address, DOCUMENT, tls=old).status == 200
        (tmp_path / "server.pem").write_text("half written")
        assert ask(address, DOCUMENT, tls=old).status == 200
        assert ask(address, DOCUMENT, tls=issue()).status == 200
        with pytest.raises(ssl.SSLCertVerificationError):
            ask(address, DOCUMENT, tls=old)


def test_the_description_is_valid_and_fits_the_answers(tmp_path):
    with serving(tmp_path, token="full", verdict_token="bare") as address:
        described = ask(address, None, path="/openapi.json", method="GET").json
        openapi_spec_validator.validate(described)
        questions = [("/detect", body) for body in (DOCUMENT, [DOCUMENT, {}], {}, b"{")] + [("/review", DOCUMENT)]
        for path, body in questions:
            for reply in (ask(address, body, token, path) for token in ("full", "bare", "wrong")):
                answer = described["paths"][path]["post"]["responses"][str(reply.status)]["content"]["application/json"]
                jsonschema.validate(reply.json, answer["schema"] | {"components": described["components"]})
    assert set(described["components"]["schemas"]["Document"]["properties"]) == _PLAIN_NAMES - {"label"}


def test_requests_are_counted_and_no_text_is_logged(tmp_path, caplog):
    registry, text = CollectorRegistry(), "confi" + "dential"
    caplog.set_level("DEBUG")
    with serving(tmp_path, registry=registry) as address:
        statuses = [ask(address, body).status for body in ([DOCUMENT] * 3, {"text": text}, text.encode())]
        statuses += [ask(address, None, path=path, method="GET").status for path in (f"/{text}", "/detect")]
        statuses += [ask(address, b"", headers={"Content-Length": text}).status]
        with mock.patch("stream.service.http.replies.verdicts_for", side_effect=ValueError(text)):
            statuses += [ask(address, DOCUMENT).status]
    assert statuses == [200, 422, 400, 404, 405, 400, 500]
    assert ("ValueError in a request" in caplog.text, text in caplog.text) == (True, False)
    for route, status in (("/detect", "200"), ("/detect", "422"), ("other", "404"), ("/detect", "500")):
        assert registry.get_sample_value("sigstream_http_requests_total", {"route": route, "status": status}) == 1
    labels = {"profile": "default", "verdict": "not_detected"}
    assert registry.get_sample_value("sigstream_http_verdicts_total", labels) == 3
