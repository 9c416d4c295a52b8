"""Credentials that change under a running worker, OAUTHBEARER, strict X.509 checks, and the manual's ACL table."""

import re
import time
from datetime import UTC, datetime, timedelta

import pytest
import trustme
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ResourcePattern,
    ResourceType,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

from tests.support.brokers import ApacheKafka, eventually, free_port
from tests.support.commands import sigstream, write_lines
from tests.support.identity import CLIENT_SECRET, home_made_authority, server_pem, token_server, unsigned_token
from tests.support.loads import toy_documents, toy_lesson
from tests.support.site import Site
from tests.support.texts import ROOT

PASSWORD = "correct-horse-battery"
ROLES = ("detector", "learner", "pipeline", "labeller", "operator")
# The last three end a session after a few seconds, so that clients must connect again.
LISTENERS = {"HOMEMADE": "SSL", "ROLES": "SASL_SSL", "OAUTH": "SASL_SSL", "SCRAM": "SASL_SSL", "MUTUAL": "SASL_SSL"}
AUTHORITY = trustme.CA()


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    folder, ports = tmp_path_factory.mktemp("guarded"), {name: free_port() for name in LISTENERS}
    for name, authority in {"usual": AUTHORITY, "home-made": home_made_authority()}.items():
        authority.cert_pem.write_to_path(folder / f"{name}-ca.pem")
        (folder / f"{name}.pem").write_bytes(server_pem(authority))
    listeners = ",".join(["PLAINTEXT://127.0.0.1:{port}", *(f"{name}://127.0.0.1:{n}" for name, n in ports.items())])
    protocols = ",".join(f"{name}:{protocol}" for name, protocol in LISTENERS.items())
    login = "sasl.jaas.config=org.apache.kafka.common.security"
    users = " ".join(f'user_{user}="{PASSWORD}"' for user in (*ROLES, "app"))
    properties = f"""
listeners={listeners},CONTROLLER://127.0.0.1:{{controller}}
advertised.listeners={listeners}
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,{protocols}
authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
super.users=User:ANONYMOUS;User:app
ssl.keystore.type=PEM
ssl.keystore.location={folder}/usual.pem
ssl.truststore.type=PEM
ssl.truststore.location={folder}/usual-ca.pem
listener.name.homemade.ssl.keystore.type=PEM
listener.name.homemade.ssl.keystore.location={folder}/home-made.pem
sasl.enabled.mechanisms=PLAIN
listener.name.roles.plain.{login}.plain.PlainLoginModule required {users};
listener.name.oauth.sasl.enabled.mechanisms=OAUTHBEARER
listener.name.oauth.oauthbearer.{login}.oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="b";
listener.name.oauth.oauthbearer.connections.max.reauth.ms=5000
listener.name.scram.sasl.enabled.mechanisms=SCRAM-SHA-512
listener.name.scram.scram-sha-512.{login}.scram.ScramLoginModule required;
listener.name.scram.scram-sha-512.connections.max.reauth.ms=5000
listener.name.mutual.ssl.client.auth=required
listener.name.mutual.plain.{login}.plain.PlainLoginModule required {users};
listener.name.mutual.plain.connections.max.reauth.ms=5000
"""
    with ApacheKafka(folder / "kafka", properties) as kafka:
        yield kafka.start(), folder, ports


@pytest.fixture
def connect(guarded, tmp_path):
    """The test's own client uses the open listener; sigstream gets the one under test."""
    kafka, folder, ports = guarded
    with Site(kafka.address, tmp_path) as site:
        site.configure("kafka", partitions=1)
        site.configure("logging", level="debug")
        site.create_topics()
        common = site.tables["kafka"]

        def configured(listener, authority="usual", **settings):
            tls = {"bootstrap_servers": f"127.0.0.1:{ports[listener]}", "ssl_cafile": f"{folder}/{authority}-ca.pem"}
            site.tables["kafka"] = common | tls | settings
            return site

        yield configured
        print(site.logs())


def plain(user):
    return {"sasl_mechanism": "PLAIN", "sasl_username": user, "sasl_password": PASSWORD}


def run(site, *arguments):
    outcome = sigstream(*arguments, "-c", site.config)
    assert outcome.status == 0, outcome
    return outcome


def stalls_until(site, worker, cause, renew):
    """The worker is shut out: it must say so, and afterwards judge what was sent meanwhile."""
    eventually(lambda: cause in worker.get("/readyz")[1] and "detectors input" in worker.get("/readyz")[1])
    site.send("documents", waiting := [document | {"id": f"w{n}"} for n, document in enumerate(toy_documents(20))])
    for _ in range(10):
        assert worker.get("/readyz")[0] == 503
        time.sleep(0.3)
    assert not [verdict for verdict in site.read("verdicts") if verdict["id"] == "w0"]
    renew()
    site.verdicts(waiting, 60)
    worker.ready()


@pytest.mark.chaos
def test_a_client_certificate_that_is_renewed_on_disk_is_used(connect, tmp_path):
    def issue(seconds):
        until = datetime.now(UTC) + timedelta(seconds=seconds)
        AUTHORITY.issue_cert("client", not_after=until).private_key_and_cert_chain_pem.write_to_path(file)

    def renew():
        file.write_text(file.read_text()[:100])
        eventually(lambda: "cannot use ssl_certfile" in worker.get("/readyz")[1])
        issue(3600)

    file = tmp_path / "client.pem"
    site = connect("MUTUAL", ssl_certfile=str(file), **plain("app"))
    issue(3600)
    site.start("detector").ready().stop()  # compiling the kernels could outlast the next certificate
    issue(30)
    worker = site.start("detector").ready()
    site.judge(toy_documents(5))
    stalls_until(site, worker, "cannot read", renew)


@pytest.mark.chaos
def test_a_rotated_password_file_is_read_again(connect, tmp_path):
    def set_password(password):
        change = UserScramCredentialUpsertion("app", ScramMechanism.SCRAM_SHA_512, password, 4096)
        site.admin.alter_user_scram_credentials([change])

    def renew():
        file.unlink()
        eventually(lambda: "its last value is kept" in worker.log)
        file.write_text(f"{PASSWORD}-2\n")

    (file := tmp_path / "password").write_text(PASSWORD)
    site = connect("SCRAM", sasl_mechanism="SCRAM-SHA-512", sasl_username="app", sasl_password_file="password")
    set_password(PASSWORD)
    worker = site.start("detector").ready()
    site.judge(toy_documents(5))
    set_password(f"{PASSWORD}-2")
    stalls_until(site, worker, "Kafka at", renew)
    assert PASSWORD not in worker.log


@pytest.mark.chaos
def test_a_worker_outlasts_a_token_server_that_refuses_it(connect, tmp_path):
    (file := tmp_path / "secret").write_text(CLIENT_SECRET)
    with token_server(lifetime=6) as server:
        site = connect("OAUTH", sasl_oauth_client_secret_file="secret", **server.settings)
        worker = site.start("detector").ready()
        site.judge(toy_documents(5))
        server.secret = f"{CLIENT_SECRET}-2"
        stalls_until(site, worker, "status 401 (invalid_client)", lambda: file.write_text(server.secret))
    assert not [secret for secret in (CLIENT_SECRET, *server.issued) if secret in worker.log]


@pytest.mark.kafka
def test_oauthbearer_works_with_client_credentials_and_with_a_token_file(connect, tmp_path):
    file = write_lines(tmp_path / "d.jsonl", documents := toy_documents(5))
    with token_server(lifetime=4) as server:
        site = connect("OAUTH", sasl_oauth_client_secret=CLIENT_SECRET, sasl_oauth_scope="kafka", **server.settings)
        site.configure("kafka.sasl_oauth_extensions", logicalCluster="lkc-1", identityPoolId="pool-1")
        worker = site.start("detector").ready()
        published = run(site, "publish", file)
        site.verdicts(documents)
        time.sleep(5)  # every token so far expires
        site.judge(documents)
        visible = f"{published}{worker.log}{worker.get('/metrics')}{worker.get('/readyz')}"
        worker.stop()
    assert server.forms[0] == {"grant_type": "client_credentials", "scope": "kafka"}
    assert not [secret for secret in (CLIENT_SECRET, *server.issued) if secret in visible]

    (tmp_path / "token").write_text(unsigned_token("app", 60) + "\n")
    connect("OAUTH", sasl_mechanism="OAUTHBEARER", sasl_oauth_token_file="token")
    assert len(run(site, "tail", "--count", 5).lines) == 5


@pytest.mark.kafka
def test_an_authority_that_fails_only_the_strict_checks_is_named_and_can_be_accepted(connect):
    refused = sigstream("doctor", "-c", connect("HOMEMADE", "home-made", ssl_strict=True).config)
    assert (refused.status, "key usage" in refused.out, "ssl_strict = false" in refused.out) == (1, True, True)
    run(connect("HOMEMADE", "home-made", ssl_strict=False), "doctor")


def documented_acls(site, header="Read"):
    page = (ROOT / "docs/deployment.md").read_text()
    table = re.search(rf"^\| Role \| {header} \|.*\n.*\n((?:\|.*\n)+)", page, re.M)
    for row in table[1].splitlines():
        role, *topics, group = row.split("|")[1:-1]
        on_groups = ACLOperation.DESCRIBE if "Describe" in group else ACLOperation.READ
        rights = [(on_groups, ResourceType.GROUP, name) for name in re.findall(r"<prefix>\.([\w-]+)", group)]
        for operation, cell in zip((ACLOperation.READ, ACLOperation.WRITE, ACLOperation.DESCRIBE), topics, strict=True):
            rights += [(operation, ResourceType.TOPIC, name) for name in re.findall(r"[\w-]+", cell)]
        for operation, kind, name in rights:
            user = f"User:{role.split()[0].lower()}"
            yield ACL(user, "*", operation, ACLPermissionType.ALLOW, ResourcePattern(kind, site.topic(name)))


@pytest.mark.kafka
def test_each_role_works_with_exactly_the_acls_of_the_manual(connect, tmp_path):
    def as_(role):
        return connect("ROLES", **plain(role))

    site = as_("detector")
    site.configure("profiles.default.bag", group_size=10)
    assert not site.admin.create_acls(list(documented_acls(site)))["failed"]
    detector, learner = as_("detector").start("detector"), as_("learner").start("learner")
    lesson, documents = toy_lesson(10, 0), toy_documents(5)
    run(as_("labeller"), "publish", "--labelled", write_lines(tmp_path / "l.jsonl", lesson))
    run(as_("pipeline"), "publish", file := write_lines(tmp_path / "d.jsonl", documents))
    for kind in ("documents", "labelled"):
        site.send(kind, [(b"bad", b"{")])
    eventually(lambda: detector.ready().metric("bag_signatures") == 1 and len(site.read("dead-letter")) == 2)
    site.judge([{"token_ids": text["token_ids"]} for text in lesson])
    eventually(lambda: site.committed() == 16 and site.events("learned") and site.events("used"))
    assert len(run(as_("pipeline"), "tail", "--count", 5).lines) == 5

    as_("operator")
    assert "all exist" in run(site, "doctor").out
    for kind in ("events", "dead-letter"):
        assert run(site, "tail", "--topic", kind, "--count", 1).lines
    (signature,) = run(site, "bag", "list", "--json").lines
    run(site, "bag", "retire", signature["id"])
    run(site, "bag", "forget", lesson[0]["id"])
    assert len(sigstream("status", "--json", "-c", site.config).lines[0]["workers"]) == 2
    for worker in (detector, learner):
        assert not re.search("Authoriz|cannot (read|write)", worker.ready().log)
    assert sigstream("publish", "-c", site.config, file).status == 1  # so the authorizer is on


@pytest.mark.kafka
def test_a_worker_goes_on_with_the_acls_of_a_release_that_had_no_status_topic(connect):
    site = connect("ROLES", **plain("detector"))
    acls = [acl for acl in documented_acls(site) if acl.resource_pattern.resource_name != site.topic("status")]
    assert not site.admin.create_acls(acls)["failed"]
    detector = site.start("detector").ready()
    assert len(site.judge(toy_documents(5))) == 5
    outcome = sigstream("status", "-c", connect("ROLES", **plain("operator")).config)
    assert (outcome.status, site.topic("status") in outcome.err) == (1, True)
    assert (detector.get("/readyz")[0], "ERROR" in detector.log, detector.stop()) == (200, False, 0)


@pytest.mark.kafka
def test_an_archive_works_with_the_further_acls_of_the_manual(connect, tmp_path):
    def as_(role):
        return connect("ROLES", **plain(role))

    site = as_("app")
    site.configure("archive", url=f"sqlite:///{tmp_path / 'archive.db'}", documents=True)
    site.create_topics()
    assert not site.admin.create_acls([*documented_acls(site), *documented_acls(site, "Also read")])["failed"]
    detector, learner = as_("detector").start("detector"), as_("learner").start("learner")
    (output,) = toy_lesson(1, 0)
    site.judge([output])
    site.send("labelled", [output | {"user": "ann"}])
    eventually(lambda: site.messages("amendments"))

    as_("operator")
    assert "all exist" in run(site, "doctor").out
    erased = run(site, "bag", "forget", "--user", "ann")
    assert erased.lines == [{"id": output["id"]}]
    for worker in (detector, learner):
        assert not re.search("Authoriz|cannot (read|write)", worker.ready().log)
