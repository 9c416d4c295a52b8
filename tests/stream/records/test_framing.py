import json
import ssl
import zlib
from types import SimpleNamespace

import pytest
import trustme

from sigcore import ConfigError
from stream.backend.messages import read_message
from stream.config import load_config
from stream.records.payloads import Payloads
from stream.records.reader import Reader
from stream.records.registry import RegistryError
from stream.service.intake import registry_for
from tests.support.commands import write_toml
from tests.support.identity import CLIENT_SECRET, token_server
from tests.support.registry import CREDENTIALS, DOCUMENT, avro, confluent_record, framed, schema_registry

HELLO = framed(1, avro(DOCUMENT, {"text": "hello"}))
PROTOBUF = b"\0\x0a\x05hello\x10\x01"
GUID = bytes(range(200, 216))
JSON_SCHEMA = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "Document", "type": "object"}
META = {"type": "record", "name": "Meta", "fields": [{"name": "site", "type": "string"}]}
WITH_META = DOCUMENT | {"fields": [*DOCUMENT["fields"], {"name": "meta", "type": "Meta"}]}
OTHER_FRAMINGS = {
    "Apicurio, in the value": lambda payload: (b"\0" + (7).to_bytes(8) + payload, ()),
    "Apicurio, in a header": lambda payload: (payload, [("apicurio.value.globalId", (7).to_bytes(8))]),
    "AWS Glue, plain": lambda payload: (b"\3\0" + GUID + payload, ()),
    "AWS Glue, compressed": lambda payload: (b"\3\5" + GUID + zlib.compress(payload), ()),
}


@pytest.fixture
def server():
    with schema_registry() as running:
        yield running


@pytest.fixture
def reader(tmp_path):
    def make(url=None, input_format="json", kafka=None, **changes):
        tables = {"kafka": kafka or {}, "limits": {"max_record_bytes": 500_000}}
        tables["schema_registry"] = {"url": url, **({} if kafka else CREDENTIALS), **changes} if url else {}
        config = load_config(write_toml(tmp_path / "c.toml", tables))
        payloads = Payloads(config.limits, registry_for(config), as_text=input_format == "text")

        def read(value, headers=()):
            message = SimpleNamespace(topic="in", key=b"k", value=value, headers=headers)
            (record,) = read_message(message, Reader(), payloads)
            return record

        return read

    return make


@pytest.mark.parametrize("encoding", ["utf-16-be", "utf-32-be"])
@pytest.mark.parametrize("start", ["", "\n", "\ufeff"])
def test_wide_json_is_not_a_frame(reader, server, encoding, start):
    assert reader(server.url)(f'{start}{{"text": "hello"}}'.encode(encoding)).document.text == "hello"
    assert not server.asked


@pytest.mark.parametrize("schema_id", [7, ord("{"), ord("{") << 8])
def test_framed_json_needs_no_registry(reader, server, schema_id):
    for read in (reader(), reader(server.url)):
        assert read(framed(schema_id, b'{"text": "hello"}')).document.text == "hello"
    assert not server.asked


def test_without_a_registry_the_format_is_named(reader):
    assert "looks like Avro: set `url` in [schema_registry]" in reader()(HELLO).error
    assert "looks like Protobuf" in reader()(framed(1, PROTOBUF)).error
    assert "not valid JSON" in reader()(framed(1, b'{"text": "cut')).error


def test_avro_is_read_with_its_references_which_are_fetched_once(reader, server):
    when = {"name": "at", "type": {"type": "long", "logicalType": "timestamp-micros"}}
    meta = {"type": "record", "name": "a.Meta", "fields": [when]}
    others = [{"name": "meta", "type": "a.Meta"}, {"name": "n", "type": {"type": "map", "values": "double"}}]
    outer = DOCUMENT | {"fields": [{"name": "id", "type": "long"}, *DOCUMENT["fields"], *others]}
    server.add("a/meta", meta)
    server.add(2, outer, references=[{"name": "a.Meta", "subject": "a/meta", "version": 1}])
    rest = avro("long", 2**63 - 1) + avro(others[1]["type"], {"x": 1.5})
    value, read = framed(2, b"{" + avro(DOCUMENT, {"text": "hello"}) + rest), reader(server.url)
    first = read(value)
    server.asked.clear()
    for record in (first, read(value)):
        assert (record.id, record.document.text, record.meta) == (-62, "hello", {"at": 2**63 - 1})
    assert not server.asked


def test_an_avro_string_is_a_text(reader, server):
    server.add(2, "string")
    assert reader(server.url, "text")(framed(2, avro("string", "hello"))).document.text == "hello"


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (framed(99, b"\2"), "schema id 99: the Schema Registry does not know it"),
        (framed(2, PROTOBUF), "is Protobuf"),
        (framed(3, avro("long", 2**60) + b"\0"), "max_record_bytes"),
        (framed(4, b"\2" * 400_000 + b"\0"), "max_nesting"),
        (framed(5, b"\2"), "schema is not valid"),
        (framed(1, b"\2" + avro("long", 2**50)), "does not fit"),
        (framed(1, b"\2\2\xff"), "not UTF-8"),
        (HELLO + b"more", "does not fit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unusable_value_gets_its_cause(reader, server, value, cause):
    server.add(2, "message Document {}", schemaType="PROTOBUF")
    server.add(3, {"type": "array", "items": "null"})
    server.add(4, {"type": "record", "name": "Link", "fields": [{"name": "next", "type": ["null", "Link"]}]})
    server.add(5, {"type": "Undefined"})
    assert cause in reader(server.url)(value).error


@pytest.mark.parametrize("status", [200, 302, 403, 404, 429, 503, "silent"])
def test_trouble_at_the_registry_is_not_the_records_fault(reader, server, status, monkeypatch):
    read, server.status = reader(server.url), status
    with monkeypatch.context() as patch:
        if status == "silent":
            server.status = None
            server.answering.clear()
            patch.setattr("stream.records.registry._TIMEOUT_SECONDS", 0.1)
        with pytest.raises(RegistryError, match=server.url):
            read(HELLO)
    server.status = None
    server.answering.set()
    assert read(HELLO).document.text == "hello"


def test_passwords_are_not_shown(reader, server, tmp_path, monkeypatch):
    with pytest.raises(RegistryError, match="check username and password") as refused:
        reader(server.url, password="hunter3")(HELLO)
    with pytest.raises(ConfigError, match="must not hold credentials") as misplaced:
        reader("http://reader:hunter3@127.0.0.1")
    monkeypatch.setenv("SECRET", "hunter3")
    table = {"url": server.url, "username": "reader", "password_env": "SECRET"}
    config = load_config(write_toml(tmp_path / "c.toml", {"schema_registry": table}))
    assert config.schema_registry.password == "hunter3"
    assert "hunter3" not in json.dumps([str(refused.value), str(misplaced.value), repr(config)])


def test_the_certificate_is_checked(reader, tmp_path):
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with schema_registry(tls=tls) as server:
        assert reader(server.url, ssl_cafile="ca.pem")(HELLO).document.text == "hello"
        with pytest.raises(RegistryError, match="certificate verify failed"):
            reader(server.url)(HELLO)


@pytest.mark.parametrize("input_format", ["json", "text"])
@pytest.mark.parametrize("in_header", [False, True], ids=["id in the value", "GUID in a header"])
@pytest.mark.parametrize("schema", [DOCUMENT, JSON_SCHEMA], ids=["Avro", "JSON"])
def test_what_confluents_serializers_write_is_read(reader, server, schema, in_header, input_format):
    record = confluent_record(server, "in", {"text": "hello"}, schema, in_header)
    assert reader(server.url, input_format)(*record).document.text == "hello"


def test_a_string_whose_guid_is_in_a_header_is_not_taken_for_plain_text(reader, server):
    record = confluent_record(server, "in", "hello", {"type": "string"}, in_header=True)
    assert reader(server.url, "text")(*record).document.text == "hello"
    assert "set `url` in [schema_registry]" in reader(None, "text")(*record).error


def test_a_soft_deleted_reference_is_read(reader, server):
    server.add("meta", META, is_deleted=True)
    value = {"text": "hello", "meta": {"site": "a"}}
    record = confluent_record(server, "in", value, WITH_META, references=[("Meta", "meta")])
    assert reader(server.url)(*record).meta == {"site": "a"}


def test_a_schema_in_another_context_is_read_though_the_default_context_has_its_id(reader, server):
    server.add(server.next_id, "long")
    record = confluent_record(server, "in", {"text": "hello"}, DOCUMENT, context="staging")
    assert reader(server.url)(*record).document.text == "hello"


def test_a_reference_means_the_context_of_its_schema(reader, server):
    server.add("meta", "long")
    server.add(":.staging:meta", META)
    server.add(":.staging:in-value", WITH_META, references=[{"name": "Meta", "subject": "meta", "version": 1}])
    value = framed(1000, avro(DOCUMENT, {"text": "hello"}) + avro(META, {"site": "a"}))
    assert reader(server.url)(value).meta == {"site": "a"}


def test_headers_that_were_passed_on_with_a_new_value_do_no_harm(reader, server):
    for header in (b"\1" + GUID, b"damaged", None):
        assert reader(server.url)(HELLO, [("__value_schema_id", header)]).document.text == "hello"


@pytest.mark.parametrize("header", [("__value_schema_id", b"\0\0\0\0\1"), ("apicurio.value.globalId", bytes(8))])
def test_a_plain_value_is_read_though_it_kept_the_headers_of_a_framed_one(reader, server, header):
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        assert reader(server.url)('\n{"text": "hello"}'.encode(encoding), [header]).document.text == "hello"
    assert not server.asked
    text = "A plain text, déjà vu.\n" * 20
    for url in (None, server.url):
        assert reader(url, "text")(text.encode(), [header]).document.text == text
        assert reader(url, "text")(avro("string", text), [header]).error


@pytest.mark.parametrize("input_format", ["json", "text"])
@pytest.mark.parametrize("framing", OTHER_FRAMINGS)
def test_json_is_read_in_other_registries_framing_and_the_rest_names_it(reader, server, framing, input_format):
    frame = OTHER_FRAMINGS[framing]
    for read in (reader(None, input_format), reader(server.url, input_format)):
        assert read(*frame(b'{"text": "hello"}')).document.text == "hello"
        assert f"framed for {framing.split(',')[0]}" in read(*frame(avro(DOCUMENT, {"text": "hello"}))).error
    assert not server.asked


def test_a_compressed_payload_must_be_whole_and_within_the_limit(reader):
    value, _ = OTHER_FRAMINGS["AWS Glue, compressed"](b'{"text": "hello"}' + b" " * 1000)
    large, _ = OTHER_FRAMINGS["AWS Glue, compressed"](b'{"text": "hello"}' + b" " * 600_000)
    assert "damaged" in reader()(value[:-5]).error
    assert "max_record_bytes" in reader()(large).error


def test_a_text_may_start_with_a_control_character(reader):
    text = "\1A heading, and then the text."
    assert reader(None, "text")(text.encode()).document.text == text


def test_the_registry_gets_kafkas_token_and_a_refused_one_is_replaced(reader, server):
    with token_server() as issuer:
        kafka = issuer.settings | {"sasl_oauth_client_secret": CLIENT_SECRET}
        read = reader(server.url, kafka=kafka, oauth=True, logical_cluster="lsrc-1", identity_pool_id="pool-1")
        with pytest.raises(RegistryError, match="refuses the token") as refused:
            read(HELLO)
        server.tokens = issuer.issued
        assert read(HELLO).document.text == "hello"
    assert server.last_headers["Authorization"] == f"Bearer {issuer.issued[1]}"
    assert server.last_headers["target-sr-cluster"] == "lsrc-1"
    assert server.last_headers["Confluent-Identity-Pool-Id"] == "pool-1"
    assert issuer.issued[0] not in str(refused.value)


def test_without_a_token_the_record_waits_and_none_is_sent_unasked(reader, server):
    with token_server() as issuer:
        kafka = issuer.settings | {"sasl_oauth_client_secret": "wrong"}
        with pytest.raises(RegistryError, match=r"needs a token.*invalid_client"):
            reader(server.url, kafka=kafka, oauth=True)(HELLO)
        with pytest.raises(RegistryError, match="refuses access"):
            reader(server.url, kafka=kafka)(HELLO)
    assert "Authorization" not in server.last_headers
    with pytest.raises(ConfigError, match="needs sasl_oauth_token_url or sasl_oauth_token_file"):
        reader(server.url, kafka={"partitions": 1}, oauth=True)
