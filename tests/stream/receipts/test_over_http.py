"""Receipts over HTTP."""

import hashlib

import pytest
from joserfc.jwk import KeySet
from joserfc.jws import deserialize_compact

from sigcore import save_bags
from tests.support.commands import TOY_PROFILE, sigstream
from tests.support.files import DOCUMENTS, form
from tests.support.http import ask, serving
from tests.support.signing import claims_in, private_key, private_pem, public_pem, signing_table
from tests.support.texts import KEY, sample_texts

SIGN = "/detect?sign=true"
JWKS = "/.well-known/jwks.json"
ESSAY = (DOCUMENTS / "essay.docx").read_bytes()


@pytest.fixture(scope="module")
def address(samples, news_bag, tmp_path_factory):
    folder = tmp_path_factory.mktemp("http")
    save_bags(folder / "bag", {"default": news_bag})
    profile = {"scheme": "kgw", "toolkit": "markllm", "key": KEY, "tokenizer": str(samples / "tokenizer.json")}
    tables = {"profiles.default": profile, "signing": signing_table(folder)}
    with serving(folder, tables, folder / "bag", token="full", verdict_token="bare", max_body_bytes=100_000) as at:
        yield at


def checked(address, receipt, data, path="/verify"):
    body, headers = form(receipt=receipt, file=("a", data))
    return ask(address, body, path=path, headers=headers)


def test_only_who_asks_gets_a_receipt(address):
    assert "receipt" not in ask(address, {"text": "Hello"}, "full").json
    assert "receipt" not in ask(address, {"text": "Hello"}, "bare", "/detect?sign=false").json
    assert ask(address, {"text": "Hello"}, "full", "/detect?sign=perhaps").status == 400
    verdict, failure = ask(address, [{"text": "Héllo\r\n"}, {}], "full", SIGN).json
    assert claims_in(verdict["receipt"])["sha256"] == hashlib.sha256("Héllo\r\n".encode()).hexdigest()
    assert set(failure) == {"id", "error"}


@pytest.mark.parametrize(
    ("data", "body", "headers"),
    [
        (ESSAY, *form(file=("a.docx", ESSAY))),
        (ESSAY, ESSAY, {}),
        (b"A text\r\n", b"A text\r\n", {"Content-Type": "text/plain"}),
    ],
    ids=["form", "body", "text"],
)
def test_anyone_can_check_the_receipt_for_an_upload(address, data, body, headers):
    receipt = ask(address, body, "bare", SIGN, headers=headers).json["receipt"]
    assert checked(address, receipt, data).json["valid"]
    untrue = checked(address, receipt, data + b" ").json
    assert (untrue["valid"], "for other bytes" in untrue["statements"][0]) == (False, True)


def test_a_receipt_holds_for_a_file_around_its_record_only_where_the_page_asks_and_is_told_so(address):
    receipt = ask(address, {"text": "A text"}, "bare", SIGN).json["receipt"]
    records = b'{"id": "a", "text": "Another text"}\n{"id": "b", "text": "A text"}\n'
    assert checked(address, receipt, records).json["valid"] is False
    for_page = checked(address, receipt, records, "/verify?page=true").json
    assert (for_page["valid"], for_page["in_part"], "record “b”" in for_page["statements"][0]) == (True, True, True)
    assert checked(address, receipt, records.replace(b"A text", b"A test"), "/verify?page=true").json["valid"] is False


def test_a_character_set_that_the_caller_chose_is_attested(address):
    reply = ask(address, b"A text", "bare", SIGN, headers={"Content-Type": "text/plain; charset=cp037"})
    assert claims_in(reply.json["receipt"])["read_as"] == "text in cp037"
    assert "The caller chose the encoding" in str(checked(address, reply.json["receipt"], b"A text").json)


def test_a_bad_check_is_refused(address):
    body, headers = form(receipt="a.b.c")
    assert ask(address, body, path="/verify", headers=headers).status == 400
    assert ask(address, {"receipt": "a.b.c"}, path="/verify").status == 400
    assert checked(address, "a.b.c", bytes(200_000)).status == 413


@pytest.mark.parametrize("path", [SIGN, "/review"])
def test_the_receipts_of_a_verdict_token_differ_only_in_their_verdicts(address, path):
    marked = sample_texts("news-watermarked")
    texts = [*marked[:10], *marked[1000:1010], " ".join(marked[1010:1020])]

    def kinds(token):
        every = (claims_in(ask(address, {"text": text}, token, path).json["receipt"]) for text in texts)
        return [{name: claims[name] for name in claims.keys() - {"iat", "sha256", "verdict"}} for claims in every]

    full, bare = kinds("full"), kinds("bare")
    assert {claims["basis"] for claims in full} == {"watermark", "log"}
    assert all(any(name in claims for claims in full) for name in ("sources", "spans", "score"))
    assert all(claims == bare[0] for claims in bare)
    assert set(bare[0]) == {"format", "iss", "hashed", "technique", "budget", "release"}


def test_a_receipt_from_before_a_rotation_verifies_against_the_served_keys(tmp_path):
    def served(pem):
        tables = {"profiles.default": TOY_PROFILE, "signing": signing_table(tmp_path, pem)}
        with serving(tmp_path, tables, token="full") as address:
            keys = ask(address, None, path=JWKS, method="GET")
            (tmp_path / "jwks.json").write_bytes(keys.body)
            assert all(set(key) == {"kty", "crv", "x", "kid", "use", "alg"} for key in keys.json["keys"])
            return ask(address, {"token_ids": [1, 2]}, "full", SIGN).json["receipt"]

    def status(receipt):
        return sigstream("verify", receipt, tmp_path / "ids", "--public-key", tmp_path / "jwks.json").status

    (tmp_path / "ids").write_text("[1,2]")
    first, second, third = map(private_key, (1, 2, 3))
    receipts = [served(private_pem(first)), served(private_pem(second) + private_pem(first))]
    assert [*map(status, receipts), len({receipt.split(".")[0] for receipt in receipts})] == [0, 0, 2]
    receipts.append(served(private_pem(third) + public_pem(second)))
    assert list(map(status, receipts)) == [1, 0, 0]


@pytest.mark.filterwarnings("ignore:EdDSA is deprecated")
def test_receipts_under_both_names_of_the_signature_verify_once_the_new_name_is_chosen(tmp_path):
    (tmp_path / "ids").write_text("[1,2]")
    receipts = {}
    for name, chosen in (("EdDSA", {}), ("Ed25519", {"algorithm": "Ed25519"})):
        tables = {"profiles.default": TOY_PROFILE, "signing": signing_table(tmp_path) | chosen}
        with serving(tmp_path, tables) as address:
            receipts[name] = ask(address, {"token_ids": [1, 2]}, path=SIGN).json["receipt"]
            keys = ask(address, None, path=JWKS, method="GET")
    (tmp_path / "jwks.json").write_bytes(keys.body)
    for name, receipt in receipts.items():
        assert sigstream("verify", receipt, tmp_path / "ids", "--public-key", tmp_path / "jwks.json").status == 0
        assert deserialize_compact(receipt, KeySet.import_key_set(keys.json), [name]).headers()["alg"] == name


def test_a_server_without_a_key_says_so(tmp_path):
    with serving(tmp_path) as address:
        assert ask(address, {"token_ids": [1]}, path=SIGN).status == 501
        assert ask(address, None, path=JWKS, method="GET").status == 501
        assert checked(address, "a.b.c", b"x").status == 501
        assert ask(address, {"token_ids": [1]}, path="/review").json["receipt"] is None


def test_a_receipts_check_says_that_its_verdict_was_withdrawn_but_not_why_or_by_whom(tmp_path):
    archive = tmp_path / "archive.db"
    tables = {
        "profiles.default": TOY_PROFILE,
        "signing": signing_table(tmp_path),
        "archive": {"url": f"sqlite:///{archive}"},
    }
    (tmp_path / "ids").write_bytes(ids := b"[1,20]")

    def verify(*options):
        return sigstream(
            "verify", verdict["receipt"], tmp_path / "ids", "--public-key", tmp_path / "public.pem", *options
        )

    with serving(tmp_path, tables, case_token="Ada = reviewer", verdict_token="bare") as address:
        verdict, bare = (ask(address, {"token_ids": [1, 20]}, token, SIGN).json for token in ("reviewer", "bare"))
        assert "check_id" not in claims_in(bare["receipt"])
        assert "withdrawn" not in checked(address, verdict["receipt"], ids).json
        finding = {"outcome": "withdrawn", "note": "a private reason"}
        assert ask(address, finding, "reviewer", f"/verdicts/{verdict['check_id']}/review").status == 200

        reply = checked(address, verdict["receipt"], ids)
        assert (reply.json["valid"], reply.json["withdrawn"], "withdrawn" in reply.json["statements"][0]) == (True,) * 3
        assert (b"Ada" in reply.body, b"private" in reply.body) == (False, False)
        offline, asking = verify(), verify("-c", tmp_path / "http.toml")
        assert (offline.status, "only the issuer can say" in offline.out) == (0, True)
        assert (asking.status, "its verdict has been withdrawn" in asking.out) == (1, True)
