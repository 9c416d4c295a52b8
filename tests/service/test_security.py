"""TLS and SASL against a real broker, for the agents and the commands alike; and secrets stay secret."""

import pytest
import trustme

from tests.support.brokers import ApacheKafka, eventually, free_port
from tests.support.commands import TOY_PROFILE, sigstream, write_lines
from tests.support.loads import toy_documents, toy_lesson
from tests.support.site import Site

pytestmark = pytest.mark.kafka

PASSWORD = "correct-horse-battery"
LISTENERS = {"TLS": "SSL", "MUTUAL": "SSL", "SASL": "SASL_SSL"}


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("secured"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "other-ca.pem")
    authority.issue_cert("client").private_key_and_cert_chain_pem.write_to_path(folder / "client.pem")
    server = authority.issue_cert("127.0.0.1")
    (folder / "server.pem").write_bytes(pkcs8(server.private_key_pem.bytes()) + server.cert_chain_pems[0].bytes())
    ports = {name: free_port() for name in LISTENERS}
    listeners = ",".join(
        ["PLAINTEXT://127.0.0.1:{port}", *(f"{name}://127.0.0.1:{port}" for name, port in ports.items())]
    )
    protocols = ",".join(f"{name}:{protocol}" for name, protocol in LISTENERS.items())
    login = "sasl.jaas.config=org.apache.kafka.common.security"
    properties = f"""
listeners={listeners},CONTROLLER://127.0.0.1:{{controller}}
advertised.listeners={listeners}
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,{protocols}
ssl.keystore.type=PEM
ssl.keystore.location={folder}/server.pem
ssl.truststore.type=PEM
ssl.truststore.location={folder}/ca.pem
listener.name.mutual.ssl.client.auth=required
sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512
listener.name.sasl.plain.{login}.plain.PlainLoginModule required user_app="{PASSWORD}";
listener.name.sasl.scram-sha-256.{login}.scram.ScramLoginModule required;
listener.name.sasl.scram-sha-512.{login}.scram.ScramLoginModule required;
"""
    users = [
        part for bits in (256, 512) for part in ("--add-scram", f"SCRAM-SHA-{bits}=[name=app,password={PASSWORD}]")
    ]
    with ApacheKafka(folder / "kafka", properties, users) as kafka:
        yield kafka.start(), folder, ports | {"PLAINTEXT": kafka.port}


def pkcs8(pem):
    from cryptography.hazmat.primitives import serialization

    key = serialization.load_pem_private_key(pem, None)
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


@pytest.fixture
def connect(secured, tmp_path):
    """The test's own client uses the open listener; sigstream gets the one under test."""
    kafka, folder, ports = secured
    with Site(kafka.address, tmp_path) as site:

        def configured(listener, settings):
            files = {
                name: str(folder / value)
                for name, value in ({"ssl_cafile": "ca.pem"} | settings).items()
                if name.endswith("file")
            }
            site.configure("kafka", bootstrap_servers=f"127.0.0.1:{ports[listener]}", **settings | files)
            site.configure("logging", level="debug")
            return site

        yield configured
        print(site.logs())


def sasl(mechanism, password=PASSWORD):
    return {"sasl_mechanism": mechanism, "sasl_username": "app", "sasl_password": password}


@pytest.mark.parametrize(
    ("listener", "settings"),
    [
        ("TLS", {}),
        ("MUTUAL", {"ssl_certfile": "client.pem"}),
        *(("SASL", sasl(mechanism)) for mechanism in ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")),
    ],
    ids=["tls", "mutual tls", "plain", "scram-256", "scram-512"],
)
def test_the_service_and_the_commands_work_and_leak_no_secret(connect, tmp_path, listener, settings):
    site = connect(listener, settings)
    site.configure("profiles.default.bag", group_size=10)
    worker = site.start().ready()
    documents = write_lines(tmp_path / "d.jsonl", [*toy_documents(5), {"id": "bad", "token_ids": [-1]}])
    outcomes = [
        sigstream("publish", "-c", site.config, "--labelled", write_lines(tmp_path / "l.jsonl", toy_lesson(10, 0))),
        sigstream("publish", "-c", site.config, documents),
        sigstream("tail", "-c", site.config, "--count", 5),
        sigstream("doctor", "-c", site.config),
    ]
    assert ([outcome.status for outcome in outcomes], len(outcomes[2].lines)) == ([0] * 4, 5)
    eventually(lambda: site.events("learned") and site.read("dead-letter"))
    written = [
        m.key + (m.value or b"")
        for kind in ("verdicts", "signatures", "events", "dead-letter")
        for m in site.messages(kind)
    ]
    visible = f"{written}{outcomes}{worker.log}{worker.get('/metrics')}{worker.get('/readyz')}"
    assert PASSWORD not in visible
    assert str(TOY_PROFILE["key"]) not in visible


@pytest.mark.parametrize(
    ("listener", "settings"),
    [
        ("PLAINTEXT", {}),
        ("TLS", {"ssl_cafile": "other-ca.pem"}),
        ("MUTUAL", {}),
        ("SASL", sasl("SCRAM-SHA-512", f"{PASSWORD}!")),
    ],
    ids=["tls asked of a plaintext port", "unknown authority", "no client certificate", "wrong password"],
)
def test_a_connection_that_is_not_as_asked_is_never_used(connect, tmp_path, listener, settings):
    site = connect(listener, settings)
    worker = site.start()
    outcome = sigstream("publish", "-c", site.config, write_lines(tmp_path / "d.jsonl", toy_documents(1)))
    assert (outcome.status, "certificates, credentials" in outcome.err) == (1, True)
    eventually(lambda: "Kafka at" in worker.get("/readyz")[1])
    assert not [topic for topic in site.admin.list_topics() if topic.startswith(site.prefix)]
    assert PASSWORD not in outcome.err + worker.log + worker.get("/readyz")[1]
