import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import kubernetes_validate
import pytest
import trustme
import yaml

from sigcore import Detector
from stream.config import load_config
from stream.kafka.connection import client_options
from stream.kafka.embedded import child_process
from tests.support.brokers import eventually, free_port
from tests.support.loads import as_documents
from tests.support.site import get
from tests.support.texts import KEY, ROOT, sample_texts

pytestmark = pytest.mark.deploy

CUSTOM_KINDS = {"ServiceMonitor", "PrometheusRule", "ScaledObject"}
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
}


def helm(action, values):
    release = ["wm"] if action == "template" else ["--strict"]
    command = ["helm", action, *release, ROOT / "helm", "--values", "-"]
    return subprocess.run(command, input=yaml.dump(values), capture_output=True, text=True)


def rendered(values):
    outcome = helm("template", values)
    assert outcome.returncode == 0, outcome.stderr
    return {(found["kind"], found["metadata"]["name"]): found for found in yaml.safe_load_all(outcome.stdout) if found}


def mounted(manifests, role, root, sources):
    """Lay a pod's volumes out under `root`, as a kubelet would. Returns its container, with paths moved there."""
    pod = manifests["Deployment", f"wm-sigstream-{role}"]["spec"]["template"]["spec"]
    (container,), volumes = pod["containers"], {volume["name"]: volume for volume in pod["volumes"]}

    def moved(text):
        return re.sub(r"(?<![\w/])/(config|secrets|tokenizer)/", rf"{root}/\1/", text)

    for mount in container["volumeMounts"]:
        volume, folder = volumes[mount["name"]], root / mount["mountPath"].lstrip("/")
        folder.mkdir(parents=True, exist_ok=True)
        if "configMap" in volume:
            files = {
                name: moved(text).encode()
                for name, text in manifests["ConfigMap", volume["configMap"]["name"]]["data"].items()
            }
        else:
            files = {} if "emptyDir" in volume else sources[volume.get("secret", {}).get("secretName", volume["name"])]
        for name, content in files.items():
            (folder / name).write_bytes(content)
    return container | {"command": list(map(moved, container["command"]))}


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
        {"kafka": {"sasl": {"mechanism": "PLAIN"}}},
    ],
    ids=str,
)
def test_wrong_values_are_refused(values):
    assert helm("template", values).returncode == 1


def test_the_secured_configuration_loads_from_its_mounted_secrets(tmp_path):
    authority = trustme.CA()
    client = authority.issue_cert("client")
    tls = {"ca.crt": authority.cert_pem, "tls.crt": client.cert_chain_pems[0], "tls.key": client.private_key_pem}
    sources = {
        "kafka-tls": {name: pem.bytes() for name, pem in tls.items()},
        "kafka-user": {"username": b"app", "password": b"secret"},
        "sigstream-keys": {"default": b"1", "next.v2": b"2"},
        "tokenizer": {},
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
    assert manifests["PrometheusRule", "wm-sigstream"]["spec"] == yaml.safe_load(
        (ROOT / "helm/files/alerts.yaml").read_text()
    )


def test_the_service_runs_from_the_rendered_configuration_and_command(site, samples, tmp_path):
    sources = {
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
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert yaml.safe_load((ROOT / "helm/Chart.yaml").read_text())["appVersion"] == version
