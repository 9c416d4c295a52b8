import os
import re
import shutil
import ssl
import subprocess
import sys
import tomllib
from pathlib import Path

import kubernetes_validate
import pytest
import trustme
import yaml

from sigcore import Detector
from stream import Client
from stream.config import load_config
from stream.config.http import HttpSettings
from stream.kafka.connection import client_options
from stream.processes import child_process
from stream.receipts.signing import signer_for
from tests.deploy.chart import helm, mounted, rendered, workload
from tests.deploy.client import detect
from tests.support.brokers import eventually, free_port
from tests.support.commands import SIGSTREAM
from tests.support.loads import as_documents
from tests.support.signing import private_key, private_pem
from tests.support.site import get
from tests.support.texts import KEY, ROOT, sample_texts

pytestmark = pytest.mark.deploy

CUSTOM_KINDS = {"ServiceMonitor", "PrometheusRule", "ScaledObject"}
HTTP = {
    "enabled": True,
    "existingSecret": "api-tokens",
    "verdictToken": True,
    "logToken": True,
    "caseToken": True,
    "tls": {"existingSecret": "api-tls"},
    "settings": {"max_body_bytes": 2_000_000, "show_colours": False},
    "service": {"type": "LoadBalancer", "annotations": {"example.com/internal": "true"}},
}
TOKEN, VERDICT_TOKEN = "full-" + "0123456789" * 3, "verdict-" + "0123456789" * 3
EVERYTHING = {
    "kafka": {
        "tls": {"enabled": True, "existingSecret": "kafka-tls", "mutual": True},
        "sasl": {"mechanism": "SCRAM-SHA-512", "existingSecret": "kafka-user"},
        "settings": {"partitions": 12, "document_topics": ["a", "b"]},
    },
    "profiles": {"next.v2": {"scheme": "exp", "toolkit": "vllm", "decision": {"fpr_budget": 0.001}}},
    "limits": {"max_record_bytes": 20_000_000},
    "tokenizer": {"volume": {"persistentVolumeClaim": {"claimName": "tokenizer"}}},
    "metrics": {name: {"enabled": True} for name in ("serviceMonitor", "rules", "dashboard")},
    "detector": {"autoscaling": {"enabled": True}},
    "http": HTTP,
    "archive": {"existingSecret": "database", "settings": {"keep_days": 30, "documents": True}},
    "routing": {"default_profile": "next.v2"},
    "serviceAccountName": "msk",
}
PERSISTENT = {"storage": {"persistent": True}}
ROLES = ("detector", "learner")


def http_secrets(authority):
    server = authority.issue_cert("127.0.0.1")
    return {
        "api-tokens": {
            "token": f"{TOKEN}\n".encode(),
            "verdict-token": VERDICT_TOKEN.encode(),
            "log-token": b"gateway",
            "case-token": b"Ada = reviewer\n",
        },
        "api-tls": {"tls.crt": server.cert_chain_pems[0].bytes(), "tls.key": server.private_key_pem.bytes()},
    }


@pytest.mark.parametrize("values", [{}, EVERYTHING], ids=["defaults", "everything"])
def test_the_chart_lints_and_meets_the_kubernetes_schemas(values):
    assert helm("lint", values).returncode == 0
    manifests = rendered(values)
    assert {kind for kind, _ in manifests} & CUSTOM_KINDS == (CUSTOM_KINDS if values else set())
    for (kind, _), manifest in manifests.items():
        if kind not in CUSTOM_KINDS:
            kubernetes_validate.validate(manifest, "1.34", strict=True)
    detector, learner = (manifests["Deployment", f"wm-sigstream-{role}"]["spec"] for role in ("detector", "learner"))
    assert (detector.get("replicas"), learner["replicas"]) == (None if values else 2, 1)


@pytest.mark.parametrize(
    "values",
    [
        {"detektor": {}},
        {"profiles": {"default": {"key": 5}}},
        {"kafka": {"tls": {"existingSecret": "forgot-to-enable"}}},
        {"kafka": {"tls": {"userSecret": "forgot-to-enable"}}},
        {"kafka": {"sasl": {"mechanism": "PLAIN"}}},
        {"kafka": {"sasl": {"username": "app"}}},
        {"http": {"settings": {"token": "in-a-config-map"}}},
        {"schemaRegistry": {"settings": {"password": "in-a-config-map"}}},
        {"http": {"settings": {"case_token": "in-a-config-map"}}},
        {"archive": {"existingSecret": "database", "settings": {"url": "postgresql://in:a@config/map"}}},
        {"archive": {"existingSecret": "database", "settings": {"keep_days": 0}}},
        {"http": {"service": {"type": "ExternalName"}}},
        {"routing": {"default": "default"}},
        {"storage": {"persistent": True, "size": 50}},
        {"storage": {"persistent": True, "size": "50GB"}},
    ],
    ids=str,
)
def test_wrong_values_are_refused(values):
    assert helm("template", values).returncode == 1


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"http": {"enabled": True}}, "http.enabled needs http.existingSecret"),
        ({"http": HTTP | {"port": 9464}}, "http.port must differ from metrics.port"),
        ({"routing": {"default_profile": "absent"}}, "routing.default_profile must be the name of one of profiles"),
        ({"routing": {"models": {"a": "absent"}}}, "routing.models sends a to absent"),
        ({"storage": {"storageClass": "fast"}}, "storage.storageClass needs storage.persistent"),
        ({"signing": {"issuer": "Example"}}, "signing needs both existingSecret and issuer"),
        ({"archive": {"settings": {"documents": True}}}, "archive.settings needs archive.existingSecret"),
        ({"storage": {"folder": "/data"}}, "storage.folder cannot be set"),
    ],
)
def test_values_that_do_not_fit_together_are_explained(values, message):
    outcome = helm("template", values)
    assert outcome.returncode == 1
    assert message in outcome.stderr


@pytest.mark.parametrize("values", [{}, {"storage": None}, PERSISTENT], ids=str)
def test_every_worker_can_write_to_a_volume_at_its_storage_folder(values):
    manifests = rendered(values)
    folder = tomllib.loads(manifests["ConfigMap", "wm-sigstream"]["data"]["sigstream.toml"])["storage"]["folder"]
    for role in ROLES:
        spec = workload(manifests, role)["spec"]
        pod = spec["template"]["spec"]
        (mount,) = (mount for mount in pod["containers"][0]["volumeMounts"] if mount["mountPath"] == folder)
        assert not mount.get("readOnly")
        assert pod["securityContext"]["fsGroup"] == pod["securityContext"]["runAsGroup"]
        volumes = [volume for volume in pod["volumes"] if volume["name"] == mount["name"]]
        claims = [claim["metadata"]["name"] for claim in spec.get("volumeClaimTemplates", ())]
        expected = ([], [mount["name"]]) if values == PERSISTENT else ([{"name": mount["name"], "emptyDir": {}}], [])
        assert (volumes, claims) == expected


@pytest.mark.parametrize(
    ("storage", "size", "storage_class"),
    [({}, "50Gi", None), ({"size": None}, "50Gi", None), ({"size": "1.5Ti", "storageClass": "fast"}, "1.5Ti", "fast")],
)
def test_persistent_workers_have_claims_that_do_not_outlive_them(storage, size, storage_class):
    values = {"storage": PERSISTENT["storage"] | storage}
    assert helm("lint", values).returncode == 0
    manifests = rendered(values)
    for role, replicas in zip(ROLES, (2, 1), strict=True):
        kubernetes_validate.validate(workload(manifests, role), "1.34", strict=True)
        spec = manifests["StatefulSet", f"wm-sigstream-{role}"]["spec"]
        assert (spec["replicas"], spec["podManagementPolicy"]) == (replicas, "Parallel")
        assert spec["persistentVolumeClaimRetentionPolicy"] == {"whenDeleted": "Delete", "whenScaled": "Delete"}
        assert manifests["Service", spec["serviceName"]]["spec"]["clusterIP"] == "None"
        (claim,) = (claim["spec"] for claim in spec["volumeClaimTemplates"])
        assert (claim["resources"]["requests"]["storage"], claim.get("storageClassName")) == (size, storage_class)


@pytest.mark.parametrize("name", ["wm", "w" * 53], ids=["short", "long"])
@pytest.mark.parametrize(("values", "kind"), [({}, "Deployment"), (PERSISTENT, "StatefulSet")])
def test_autoscaling_targets_the_detectors_of_either_kind(values, kind, name):
    manifests = rendered(EVERYTHING | values, name)
    (scaler,) = (manifest for manifest in manifests.values() if manifest["kind"] == "ScaledObject")
    target, detectors = scaler["spec"]["scaleTargetRef"], workload(manifests, "detector")
    assert (target["kind"], target["name"]) == (kind, detectors["metadata"]["name"])
    assert detectors["kind"] == kind
    assert "replicas" not in detectors["spec"]


def test_long_releases_get_stateful_sets_whose_names_are_short_enough_and_differ():
    releases = [rendered(PERSISTENT, "w" * 52 + last) for last in "ab"]
    names = {workload(manifests, role)["metadata"]["name"] for manifests in releases for role in ROLES}
    assert len(names) == 4
    assert max(map(len, names)) <= 52


def test_no_probe_restarts_a_worker_for_not_being_ready():
    for role in ROLES:
        (container,) = workload(rendered({}), role)["spec"]["template"]["spec"]["containers"]
        assert {container[probe]["httpGet"]["path"] for probe in ("startupProbe", "livenessProbe")} == {"/healthz"}


def test_nothing_of_http_is_rendered_unless_it_is_enabled():
    manifests = rendered({})
    assert manifests == rendered({"http": HTTP | {"enabled": False}}) == rendered({"http": None, "routing": None})
    assert not re.search(r"\bhttp\b|8080|routing", str(manifests))


def test_only_detectors_get_the_http_port_its_secrets_and_its_requests():
    manifests = rendered(EVERYTHING)
    service = manifests["Service", "wm-sigstream-http"]
    (port,) = service["spec"]["ports"]
    assert {"type": service["spec"]["type"], "annotations": service["metadata"]["annotations"]} == HTTP["service"]
    for role, serves in (("detector", True), ("learner", False)):
        pod = manifests["Deployment", f"wm-sigstream-{role}"]["spec"]["template"]
        secrets = {volume["secret"]["secretName"] for volume in pod["spec"]["volumes"] if "secret" in volume}
        assert secrets & {"api-tokens", "api-tls"} == ({"api-tokens", "api-tls"} if serves else set())
        assert (service["spec"]["selector"].items() <= pod["metadata"]["labels"].items()) == serves
        assert ({"name": port["targetPort"], "containerPort": 8080} in pod["spec"]["containers"][0]["ports"]) == serves
    assert port["name"] not in [end["port"] for end in manifests["ServiceMonitor", "wm-sigstream"]["spec"]["endpoints"]]


@pytest.mark.parametrize(
    ("changes", "pause", "drain"),
    [({}, 15, HttpSettings().drain_seconds), ({"preStopSeconds": 60, "settings": {"drain_seconds": 90.5}}, 60, 90.5)],
)
def test_a_detector_that_serves_http_has_time_to_leave_the_balancer_and_drain(changes, pause, drain):
    pod = workload(rendered({"http": HTTP | changes}), "detector")["spec"]["template"]["spec"]
    assert pod["containers"][0]["lifecycle"]["preStop"]["exec"]["command"] == ["sleep", str(pause)]
    assert pod["terminationGracePeriodSeconds"] > pause + drain + 10


def test_the_disruption_budget_covers_the_detectors_alone_and_can_be_left_out():
    manifests = rendered({})
    budget = manifests["PodDisruptionBudget", "wm-sigstream-detector"]["spec"]
    assert (budget["maxUnavailable"], budget["selector"]) == (1, workload(manifests, "detector")["spec"]["selector"])
    for own in (None, {"enabled": False}):
        assert "PodDisruptionBudget" not in {kind for kind, _ in rendered({"detector": {"disruptionBudget": own}})}


def test_only_detectors_get_the_signing_key(tmp_path):
    manifests = rendered({"signing": {"existingSecret": "receipts", "issuer": "Example", "kafka": True}})
    sources = {"sigstream-keys": {"default": b"1"}, "receipts": {"key.pem": private_pem(private_key()).encode()}}
    config = load_config(Path(mounted(manifests, "detector", tmp_path, sources)["command"][3]))
    assert signer_for(config).signs_for_kafka
    assert "receipts" not in str(workload(manifests, "learner"))


def test_there_is_no_archive_without_its_secret():
    manifests = rendered({})
    assert manifests == rendered({"archive": None})
    assert "archive" not in str(manifests)


@pytest.mark.parametrize("role", ROLES)
@pytest.mark.parametrize(
    ("settings", "expected"), [(None, (365, False)), ({"keep_days": 0.5, "documents": True}, (0.5, True))], ids=str
)
def test_every_worker_takes_the_archives_url_from_its_secret(role, settings, expected, tmp_path):
    url = "postgresql://app:secret@127.0.0.1/archive"
    manifests = rendered({"archive": {"existingSecret": "database", "settings": settings}})
    sources = {"sigstream-keys": {"default": b"1"}, "database": {"url": f"{url}\n".encode()}}
    archive = load_config(Path(mounted(manifests, role, tmp_path, sources)["command"][3])).archive()
    assert (archive.url, archive.keep_days, archive.documents) == (url, *expected)


def test_http_needs_only_a_token_and_then_stays_inside_the_cluster():
    manifests = rendered({"http": {"enabled": True, "existingSecret": "api-tokens"}})
    assert manifests["Service", "wm-sigstream-http"]["spec"]["type"] == "ClusterIP"
    tables = tomllib.loads(manifests["ConfigMap", "wm-sigstream"]["data"]["sigstream.toml"])
    assert tables["http"] == {"listen": "0.0.0.0:8080", "token_file": "/secrets/http/token"}


def test_the_secured_configuration_loads_from_its_mounted_secrets(tmp_path):
    authority = trustme.CA()
    client = authority.issue_cert("client")
    tls = {"ca.crt": authority.cert_pem, "tls.crt": client.cert_chain_pems[0], "tls.key": client.private_key_pem}
    sources = {
        "kafka-tls": {name: pem.bytes() for name, pem in tls.items()},
        "kafka-user": {"username": b"app", "password": b"secret"},
        "sigstream-keys": {"default": b"1", "next.v2": b"2"},
        "tokenizer": {},
        "database": {"url": b"postgresql://127.0.0.1/archive"},
        **http_secrets(authority),
    }
    manifests = rendered(EVERYTHING)
    config = load_config(Path(mounted(manifests, "detector", tmp_path, sources)["command"][3]))
    options = client_options(config.kafka)
    assert (options["security_protocol"], options["sasl_plain_password"], config.kafka.partitions) == (
        "SASL_SSL",
        "secret",
        12,
    )
    assert config.detector("next.v2").profile.decision.fpr_budget == 0.001
    assert config.routing.default_profile == "next.v2"
    assert manifests["PrometheusRule", "wm-sigstream"]["spec"] == yaml.safe_load(
        (ROOT / "helm/files/alerts.yaml").read_text()
    )


@pytest.mark.parametrize("authentication", ["tls", "scram-sha-512"])
def test_the_secrets_that_strimzi_makes_are_taken_as_they_are(authentication, tmp_path):
    cluster, clients = trustme.CA(), trustme.CA()
    user = clients.issue_cert("app")
    kafka = {"tls": {"enabled": True, "existingSecret": "main-cluster-ca-cert"}}
    if authentication == "tls":
        kafka["tls"]["userSecret"] = "app"
        pems = {"ca.crt": clients.cert_pem, "user.crt": user.cert_chain_pems[0], "user.key": user.private_key_pem}
        secret = {name: pem.bytes() for name, pem in pems.items()}
    else:
        kafka["sasl"] = {"mechanism": "SCRAM-SHA-512", "existingSecret": "app", "username": "app"}
        secret = {"password": b"secret"}
    sources = {"main-cluster-ca-cert": {"ca.crt": cluster.cert_pem.bytes()}, "app": secret}
    container = mounted(
        rendered({"kafka": kafka}), "learner", tmp_path, sources | {"sigstream-keys": {"default": b"1"}}
    )
    settings = load_config(Path(container["command"][3])).kafka
    options = client_options(settings)
    assert Path(settings.ssl_cafile).read_bytes() == cluster.cert_pem.bytes()
    if authentication == "tls":
        assert Path(settings.ssl_certfile).read_bytes() == secret["user.crt"]
    else:
        assert (options["sasl_plain_username"], options["sasl_plain_password"]) == ("app", "secret")


def test_a_client_secret_for_oauth_comes_from_its_mounted_file(tmp_path):
    settings = {
        "sasl_oauth_token_url": "https://127.0.0.1/token",
        "sasl_oauth_client_id": "app",
        "sasl_oauth_client_secret_file": "/secrets/sasl/secret",
    }
    manifests = rendered(
        {"kafka": {"sasl": {"mechanism": "OAUTHBEARER", "existingSecret": "app"}, "settings": settings}}
    )
    container = mounted(manifests, "detector", tmp_path, {"app": {"secret": b"s"}, "sigstream-keys": {"default": b"1"}})
    kafka = load_config(Path(container["command"][3])).kafka
    assert (kafka.sasl_mechanism, kafka.sasl_oauth_client_secret) == ("OAUTHBEARER", "s")


@pytest.mark.parametrize("account", [None, "msk"])
def test_the_pods_name_a_service_account_only_if_one_is_given(account):
    manifests = rendered({"serviceAccountName": account} if account else {})
    for role in ("detector", "learner"):
        pod = manifests["Deployment", f"wm-sigstream-{role}"]["spec"]["template"]["spec"]
        assert (pod.get("serviceAccountName"), pod["automountServiceAccountToken"]) == (account, False)


def test_a_lag_that_is_unknown_can_add_detectors_but_never_removes_one(tmp_path):
    (trigger,) = rendered(EVERYTHING)["ScaledObject", "wm-sigstream-detector"]["spec"]["triggers"]
    settings = trigger["metadata"]
    assert settings["ignoreNullValues"] == "false"
    assert re.fullmatch(r"http://[\w-]+\.[\w-]+\.svc:\d+", settings["serverAddress"])
    namespace = re.search(r'namespace="(.*?)"', settings["query"])[1]
    series = f'sigstream_lag_records{{namespace="{namespace}", job="wm-sigstream", topic="t", instance="%d"}}'
    answers = {
        "0 0": [0],
        "5 7": [12],
        "30000 5": [30005],
        "30000 NaN": [30000],
        "15000 NaN": [],
        "NaN NaN": [],
        "": [],
    }
    cases = [
        {
            "interval": "1m",
            "input_series": [{"series": series % n, "values": lag} for n, lag in enumerate(lags.split())],
            "promql_expr_test": [
                {"expr": settings["query"], "exp_samples": [{"labels": "{}", "value": value} for value in answer]}
            ],
        }
        for lags, answer in answers.items()
    ]
    (tmp_path / "cases.yaml").write_text(yaml.dump({"tests": cases}))
    subprocess.run(["promtool", "test", "rules", tmp_path / "cases.yaml"], check=True)


def test_the_service_runs_from_the_rendered_configuration_and_command(site, samples, tmp_path):
    authority, http_port = trustme.CA(), int(free_port())
    sources = {
        **http_secrets(authority),
        "sigstream-keys": {"default": b"%d" % KEY},
        "tokenizer": {"tokenizer.json": (samples / "tokenizer.json").read_bytes()},
    }
    for role in ("detector", "learner"):
        port = int(free_port())
        values = {
            "kafka": {"bootstrapServers": site.broker, "topicPrefix": site.prefix},
            "metrics": {"host": "127.0.0.1", "port": port},
            "profiles": {"default": {"tokenizer": "/tokenizer/tokenizer.json", "vocab_size": 49152}},
            "tokenizer": EVERYTHING["tokenizer"],
            "http": HTTP | {"host": "127.0.0.1", "port": http_port},
        }
        container = mounted(rendered(values), role, tmp_path / role, sources)
        program, *arguments = container["command"]
        site.enter_context(child_process([shutil.which(program, path=Path(sys.executable).parent), *arguments]))
        address = f"127.0.0.1:{container['ports'][0]['containerPort']}"
        for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
            path = container[probe]["httpGet"]["path"]
            eventually(lambda address=address, path=path: get(address, path)[0] == 200)
    verdicts = site.judge(as_documents(sample_texts("news-watermarked")[:50], ""))
    assert sum(verdict["watermarked"] for verdict in verdicts) > 20

    tls = ssl.create_default_context(cadata=authority.cert_pem.bytes().decode())
    document = {"text": sample_texts("news-watermarked")[3]}
    refused, full, brief = (
        detect(f"127.0.0.1:{http_port}", document, token, tls) for token in (None, TOKEN, VERDICT_TOKEN)
    )
    assert (refused[0], full[0], brief[0]) == (401, 200, 200)
    assert detect(f"127.0.0.1:{http_port}", document, "gateway", tls)[0] == 403
    assert detect(f"127.0.0.1:{http_port}", document, "reviewer", tls)[0] == 200
    assert full[1]["watermarked"]
    assert brief[1].keys() < full[1].keys()


def test_compose_and_the_dockerfile_name_files_that_exist(monkeypatch, samples, tmp_path):
    services = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"].values()
    paths = [f"deploy/{v.split(':')[0]}" for service in services for v in service["volumes"] if v.startswith(".")]
    for line in re.findall(r"^COPY (?!--from)(.*) \S+$", (ROOT / "deploy/Dockerfile").read_text(), re.MULTILINE):
        paths += line.split()
    assert [path for path in paths if not (ROOT / path).exists()] == []
    assert all(port.startswith("127.0.0.1:") for service in services for port in service.get("ports", ()))

    monkeypatch.setenv("SIGSTREAM_KEY", str(KEY))
    for source in (ROOT / "deploy/sigstream.toml", samples / "tokenizer.json"):
        shutil.copy(source, tmp_path)
    profile = load_config(tmp_path / "sigstream.toml").detector("default").profile
    assert Detector(profile).detect(sample_texts("news-watermarked")[3]).watermarked


@pytest.mark.parametrize("needed", ["aws-msk-iam-sasl-signer", "psycopg[binary]"])
def test_the_image_has_what_msk_and_postgresql_need(needed):
    extras = re.search(r"^ARG EXTRAS=(.*)$", (ROOT / "deploy/Dockerfile").read_text(), re.MULTILINE)[1]
    offered = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    installed = [package for extra in extras.split(",") for package in offered[extra]]
    assert any(package.startswith(needed) for package in installed)


def test_the_compose_workers_share_a_volume_that_the_user_of_the_image_owns():
    compose = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())
    folder = tomllib.loads((ROOT / "deploy/sigstream.toml").read_text())["storage"]["folder"]
    assert "storage" in compose["volumes"]
    assert all(f"storage:{folder}" in compose["services"][role]["volumes"] for role in ROLES)
    assert re.search(rf"install -d -o (\d+) .* {folder}\nUSER \1:", (ROOT / "deploy/Dockerfile").read_text())


@pytest.mark.parametrize("case_token", ["", "reviewer"])
def test_the_one_container_of_compose_logs_and_keeps_its_folder_in_its_volume(case_token, samples, tmp_path):
    compose = yaml.safe_load((ROOT / "deploy/compose.local.yaml").read_text())
    (service,) = compose["services"].values()
    address, metrics = f"127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}"
    config, _, data = service["volumes"]
    source, target, _ = config.split(":")
    volume, mounted_on = data.split(":")
    assert (volume in compose["volumes"], service["environment"]["SIGSTREAM_CONFIG"]) == (True, target)
    assert all(port.startswith("127.0.0.1:") for port in service["ports"])

    text = (ROOT / "deploy" / source).read_text().replace(mounted_on, f"{tmp_path}/volume")
    if case_token:
        text = text.replace("# case_token_env", "case_token_env")
    (tmp_path / "sigstream.toml").write_text(text.replace("0.0.0.0:8080", address).replace("0.0.0.0:9464", metrics))
    shutil.copy(samples / "tokenizer.json", tmp_path)
    given = {name: name.lower() for name in service["environment"]}
    given |= {"SIGSTREAM_CONFIG": str(tmp_path / "sigstream.toml"), "SIGSTREAM_KEY": str(KEY)}
    given["SIGSTREAM_CASE_TOKEN"] = case_token
    text = sample_texts("news-watermarked")[3]
    with child_process([*SIGSTREAM, *service["command"]], env=os.environ | given):
        client = Client(f"http://{address}", "sigstream_http_token", log_token="sigstream_log_token")
        assert client.log([{"id": "answer", "text": text}]).accepted == 1
        assert eventually(lambda: client.detect(text).source).id == "answer"
        assert detect(address, {"text": text}, "reviewer")[0] == (200 if case_token else 401)
    assert load_config(tmp_path / "sigstream.toml").archive().file.is_relative_to(tmp_path / "volume")
    assert list(tmp_path.glob("volume/*/sigstream.db"))
