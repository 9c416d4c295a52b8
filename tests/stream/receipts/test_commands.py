"""`detect --sign` and `verify`."""

import gzip
import hashlib
import hmac
import json
import subprocess
import textwrap
import time

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec
from jwcrypto import jwk, jws

from sigcore import save_bags
from stream.receipts.checking import Untrue, attested
from stream.receipts.keys import public_keys_in
from tests.support.commands import TOY_PROFILE, sigstream, write_lines, write_toml
from tests.support.files import DOCUMENTS
from tests.support.signing import (
    ISSUER,
    claims_in,
    from_base64,
    private_key,
    private_pem,
    public_pem,
    signing_table,
    to_base64,
)
from tests.support.texts import DATA, KEY, sample_texts

ESSAY = DOCUMENTS / "essay.pdf"
TEXT = sample_texts("news-watermarked")[0]


@pytest.fixture(scope="module")
def folder(samples, tmp_path_factory):
    folder = tmp_path_factory.mktemp("signing")
    profile = {"scheme": "kgw", "toolkit": "markllm", "key": KEY, "tokenizer": str(samples / "tokenizer.json")}
    write_toml(folder / "c.toml", {"profiles.default": profile, "signing": signing_table(folder)})
    return folder


@pytest.fixture(scope="module")
def signed(folder):
    return lambda *arguments, **given: sigstream("detect", "-c", folder / "c.toml", "--sign", *arguments, **given).lines


@pytest.fixture(scope="module")
def receipt(signed):
    return signed(ESSAY)[0]["receipt"]


@pytest.fixture
def verify(folder):
    return lambda receipt, file, **given: sigstream(
        "verify", receipt, file, "--public-key", folder / "public.pem", **given
    )


def test_a_receipt_binds_the_file_the_issuer_the_time_and_the_verdict(receipt, verify):
    claims = claims_in(receipt)
    assert claims["sha256"] == hashlib.sha256(ESSAY.read_bytes()).hexdigest()
    assert (claims["iss"], claims["verdict"], claims["budget"], claims["bag"]) == (ISSUER, "watermarked", 0.01, 0)
    assert (claims["basis"], claims["read_as"], claims["iat"]) == (
        "watermark",
        "pdf",
        pytest.approx(time.time(), abs=900),
    )
    outcome = verify(receipt, ESSAY)
    assert outcome.status == 0
    assert all(words in outcome.out for words in ("is true", ISSUER, "found its watermark", "at most 1%"))


def test_it_verifies_with_another_library_and_with_openssl(receipt, folder, tmp_path):
    key, token = jwk.JWK.from_pem((folder / "public.pem").read_bytes()), jws.JWS()
    token.deserialize(receipt, key, "EdDSA")
    assert (token.jose_header["kid"], json.loads(token.payload)) == (key.thumbprint(), claims_in(receipt))

    signed_part, _, signature = receipt.rpartition(".")
    (tmp_path / "signature").write_bytes(from_base64(signature))
    command = ["openssl", "pkeyutl", "-verify", "-pubin", "-inkey", folder / "public.pem", "-rawin", "-in", "signed"]
    for content, status in ((signed_part, 0), (signed_part + "A", 1)):
        (tmp_path / "signed").write_text(content)
        assert (
            subprocess.run([*command, "-sigfile", "signature"], cwd=tmp_path, capture_output=True).returncode == status
        )


def test_a_change_of_any_character_of_a_receipt_fails(receipt):
    keys = public_keys_in(public_pem(private_key()))
    alphabet = to_base64(bytes(range(256)))
    changed = [receipt[:at] + "AB"[letter == "A"] + receipt[at + 1 :] for at, letter in enumerate(receipt)]
    changed += [receipt[:-1] + letter for letter in set(alphabet) - {receipt[-1]}]
    changed += [receipt + "A"]
    changed += [receipt[:length] for length in range(len(receipt))]
    for forged in changed:
        with pytest.raises(Untrue):
            attested(forged.encode(), keys)


def test_a_changed_file_fails(receipt, verify, tmp_path):
    (tmp_path / "essay.pdf").write_bytes(ESSAY.read_bytes() + b"\n")
    outcome = verify(receipt, tmp_path / "essay.pdf")
    assert (outcome.status, "for other bytes" in outcome.out, "watermark" in outcome.out) == (1, True, False)


def with_header(receipt, sign, **header):
    header = json.loads(from_base64(receipt.split(".")[0])) | header
    signed_part = f"{to_base64(json.dumps(header).encode())}.{receipt.split('.')[1]}"
    return f"{signed_part}.{to_base64(sign(signed_part.encode()))}"


OTHER = private_key(2)
OTHER_JWK = jwk.JWK.from_pem(public_pem(OTHER).encode())


@pytest.mark.parametrize(
    ("sign", "header", "cause"),
    [
        (lambda _: b"", {"alg": "none"}, "no other algorithm"),
        (lambda data: hmac.digest(public_pem(private_key()).encode(), data, "sha256"), {"alg": "HS256"}, "algorithm"),
        (OTHER.sign, {"jwk": OTHER_JWK.export_public(as_dict=True)}, "a key of its own"),
        (OTHER.sign, {"kid": OTHER_JWK.thumbprint()}, "none of the given keys"),
        (OTHER.sign, {"kid": []}, "damaged"),
        (OTHER.sign, {}, "signature is not valid"),
    ],
)
def test_a_forged_receipt_fails_with_its_cause(receipt, verify, sign, header, cause):
    outcome = verify(with_header(receipt, sign, **header), ESSAY)
    assert (outcome.status, cause in outcome.out) == (1, True)


def test_a_receipt_is_taken_in_the_forms_that_people_keep_it_in(receipt, signed, verify, tmp_path):
    verdict = json.dumps(signed(ESSAY)[0], indent=2)
    wrapped = textwrap.wrap(receipt, 72, break_on_hyphens=False)
    for content, encoding in (
        (verdict, "utf-8"),
        (json.dumps({"meta": {"receipt": receipt}, "receipt": receipt}), "utf-8"),
        ("\n".join(wrapped), "utf-8-sig"),
        ("Here it is:\n\n> " + "\n> ".join(wrapped) + "\n\nThanks", "utf-8"),
        ("=\n".join(wrapped), "utf-8"),
        (f"{receipt}\nBest regards\n-- \nA. Sender", "utf-8"),
        ("\n".join([*wrapped, "Thanks. Bye."]), "utf-8"),
        (f"The receipt is {receipt}. It came today...", "utf-8"),
        (f"<p>{receipt}</p>", "utf-16"),
    ):
        (tmp_path / "kept").write_text(content, encoding, newline="\r\n")
        assert verify(tmp_path / "kept", ESSAY).status == 0
    assert verify("-", ESSAY, stdin=verdict.encode()).status == verify(verdict, ESSAY).status == 0
    assert verify("-", ESSAY, stdin=f"{receipt}\n> {receipt}".encode()).status == 0
    another = signed(DOCUMENTS / "mail-body.txt")[0]["receipt"]
    assert "holds 2 receipts" in verify("-", ESSAY, stdin=f"{receipt}\n{another}".encode()).out
    assert "no receipt" in verify(ESSAY, ESSAY).out


@pytest.mark.parametrize(
    "data", [f"{TEXT}\r\n".encode("utf-16"), gzip.compress(TEXT.encode()), 500 * TEXT.encode()], ids=len
)
def test_a_text_file_is_bound_by_its_exact_bytes_even_from_a_pipe(signed, data):
    assert claims_in(signed("-", stdin=data)[0]["receipt"])["sha256"] == hashlib.sha256(data).hexdigest()


def test_a_record_is_bound_by_what_was_judged_of_it(signed, verify, tmp_path):
    records = [{"id": "a", "text": TEXT, "prompt": "Go."}, {"id": "b", "text": "not judged", "token_ids": [1, 20]}, {}]
    text, ids, failure = signed(write_lines(tmp_path / "records.jsonl", records))
    assert ("receipt" in failure, claims_in(text["receipt"])["given"]) == (False, ["prompt"])
    for verdict, content in ((text, TEXT), (ids, "[1,20]")):
        (tmp_path / "bytes.txt").write_bytes(content.encode())
        assert verify(verdict["receipt"], tmp_path / "bytes.txt").status == 0
        assert f"of the record “{verdict['id']}”" in verify(verdict["receipt"], tmp_path / "records.jsonl").out
    assert "text was NOT judged" in verify(ids["receipt"], tmp_path / "records.jsonl").out
    (tmp_path / "saved.txt").write_text(f"{TEXT}\n")
    outcome = verify(text["receipt"], tmp_path / "saved.txt")
    assert (outcome.status, "a last line end" in outcome.out) == (1, True)


def test_a_record_is_found_by_the_name_of_its_field(signed, folder, tmp_path):
    options = (write_lines(tmp_path / "a.jsonl", [{"body": TEXT}]), "--text-field", "body")
    assert (
        sigstream("verify", signed(*options)[0]["receipt"], *options, "--public-key", folder / "public.pem").status == 0
    )


def test_a_profile_that_could_not_be_tested_is_attested(samples, verify, tmp_path):
    reads_text = {"scheme": "exp", "toolkit": "vllm", "key": 1, "tokenizer": str(samples / "tokenizer.json")}
    tables = {"profiles.a": reads_text, "profiles.b": TOY_PROFILE, "signing": signing_table(tmp_path)}
    (verdict,) = sigstream(
        "detect", "-c", write_toml(tmp_path / "c.toml", tables), "--sign", "--profile", "*", ESSAY
    ).lines
    out = verify(verdict["receipt"], ESSAY).out
    assert ("could not be tested" in out, "All its" in out) == (True, False)


def test_a_message_is_found_in_its_mailbox(signed, verify, tmp_path):
    messages = [b"From a Mon Jun 1\n" + (DOCUMENTS / name).read_bytes() for name in ("mail-qp.eml", "mail-base64.eml")]
    (tmp_path / "both").write_bytes(b"".join(messages))
    (tmp_path / "first").write_bytes(messages[0])
    receipts = [verdict["receipt"] for verdict in signed(tmp_path / "both")]
    assert [verify(one, tmp_path / name).status for name in ("both", "first") for one in receipts] == [0, 0, 0, 1]


def test_a_result_that_rests_on_the_log_says_so(signed, verify, news_bag, detector, tmp_path):
    save_bags(tmp_path / "bag", {"default": news_bag})
    seen = sample_texts("news-watermarked")[:20]
    weakest = min(range(20), key=lambda number: detector.detect(seen[number]).score)
    (tmp_path / "a.txt").write_text(seen[weakest])
    (verdict,) = signed("--bag", tmp_path / "bag", tmp_path / "a.txt")
    assert claims_in(verdict["receipt"])["basis"] == "log"
    out = verify(verdict["receipt"], tmp_path / "a.txt").out
    assert all(words in out for words in ("rests on the log", f"logged output “{weakest}”"))


def test_a_receipt_of_format_1_stays_true():
    sample = DATA / "receipt-1"
    outcome = sigstream("verify", sample / "receipt.jws", ESSAY, "--public-key", sample / "jwks.json")
    assert (outcome.status, "It found its watermark" in outcome.out) == (0, True)


PEM = private_pem(private_key())
SECRET = PEM.splitlines()[1]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({}, "--sign needs"),
        ({"key": PEM}, "needs issuer"),
        ({"issuer": "x"}, "key_file"),
        ({"issuer": "x", "key_file": PEM}, "cannot read the file"),
        ({"issuer": "x", "key": PEM[:-30]}, "cut short"),
        ({"issuer": "x", "key": PEM.replace(SECRET, SECRET[:-8])}, "damaged"),
        ({"issuer": "x", "key": public_pem(private_key())}, "no private key"),
        ({"issuer": "x", "key": private_pem(ec.derive_private_key(5, ec.SECP256R1()))}, "not an Ed25519 key"),
        ({"issuer": "x", "key": private_pem(OTHER, serialization.BestAvailableEncryption(b"x"))}, "passphrase"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_setting_is_named_and_the_key_is_not_shown(tmp_path, settings, cause):
    tables = {"profiles.default": {"scheme": "kgw", "toolkit": "markllm", "key": 5, "vocab_size": 9}}
    config = write_toml(tmp_path / "c.toml", tables | {"signing": settings})
    outcome = sigstream("detect", "-c", config, "--sign", ESSAY)
    assert (outcome.status, cause in outcome.err, SECRET[20:40] in outcome.err) == (2, True, False)
