import json
import re
import subprocess
import sys
import urllib.parse

import pytest
import yaml

from stream.kafka.embedded import child_process, free_address
from tests.deploy.client import detect
from tests.support.brokers import eventually
from tests.support.loads import toy_documents, toy_lesson, weak_documents
from tests.support.site import get
from tests.support.texts import ROOT

ALERTS, DASHBOARD = ROOT / "helm/files/alerts.yaml", ROOT / "helm/files/dashboard.json"
RULES = yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]


def test_the_dashboard_is_what_its_code_generates():
    assert (
        subprocess.check_output([sys.executable, ROOT / "deploy/grafana/dashboard.py"], text=True)
        == DASHBOARD.read_text()
    )


def test_every_alert_has_a_runbook_entry_and_a_case_in_which_it_fires():
    cases = yaml.safe_load((ROOT / "deploy/prometheus/alerts_test.yaml").read_text())["tests"]
    fired = {check["alertname"] for case in cases for check in case["alert_rule_test"] if check["exp_alerts"]}
    entries = set(re.findall(r"^### (Sigstream\w+)", (ROOT / "docs/operations.md").read_text(), re.MULTILINE))
    assert {rule["alert"] for rule in RULES} == fired == entries


def test_every_panel_keeps_to_the_chosen_namespace():
    panels = json.loads(DASHBOARD.read_text())["panels"]
    for query in (target["expr"] for panel in panels for target in panel.get("targets", ())):
        assert query.count("sigstream_") == query.count('{namespace=~"$namespace"'), query


@pytest.mark.deploy
def test_promtool_passes_the_cases_and_the_configuration():
    for arguments in (["test", "rules", "alerts_test.yaml"], ["check", "config", "--syntax-only", "prometheus.yaml"]):
        assert "SUCCESS" in subprocess.check_output(["promtool", *arguments], cwd=ROOT / "deploy/prometheus", text=True)


def all_queries():
    """An alert's query is run without its final comparison, as a healthy service must not meet that."""
    dashboard = json.loads(DASHBOARD.read_text())
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel.get("targets", ())]
    queries += [annotation["expr"] for annotation in dashboard["annotations"]["list"]]
    queries += [re.sub(r"label_values\((.*), \w+\)", r"\1", v["query"]) for v in dashboard["templating"]["list"][1:]]
    queries += [re.sub(r" [<>] [\d.]+$", "", rule["expr"]).replace("offset 2m", "offset 2s") for rule in RULES]
    values = {f"${v['name']}": v.get("allValue", "default") for v in dashboard["templating"]["list"]}
    values |= {"$__rate_interval": "5m", "$__range": "5m"}
    return [re.sub(r"\$\w+", lambda name: values[name[0]], query) for query in queries]


@pytest.mark.deploy
def test_every_query_returns_data_from_a_real_prometheus(site, tmp_path):
    site.configure("profiles.default.bag", group_size=40, max_signatures=1)
    api = free_address()
    site.configure("http", listen=api)
    site.configure("archive", url=f"sqlite:///{tmp_path}/archive.db")
    workers = [worker.ready() for worker in (site.start("learner"), site.start("detector"))]
    scraping = {"job_name": "sigstream", "static_configs": [{"targets": [worker.address for worker in workers]}]}
    settings = {"global": {"scrape_interval": "500ms"}, "rule_files": [str(ALERTS)], "scrape_configs": [scraping]}
    (tmp_path / "prometheus.yaml").write_text(yaml.dump(settings))
    address = free_address()
    command = [
        "prometheus",
        "--config.file=prometheus.yaml",
        "--storage.tsdb.path=data",
        f"--web.listen-address={address}",
    ]
    site.enter_context(child_process(command, cwd=tmp_path))

    def values(query):
        status, body = get(address, f"/api/v1/query?{urllib.parse.urlencode({'query': query})}")
        found = json.loads(body)["data"]["result"] if status == 200 else []
        return [series["value"][1] for series in found if series["value"][1] != "NaN"]

    eventually(lambda: values("sum(sigstream_ready)") == ["2"])
    site.send("labelled", toy_lesson(80))
    site.send("documents", [*toy_documents(1500), {"id": "unusable"}, *weak_documents(1500, seed=1)])
    queries = all_queries()
    assert len(queries) > 40

    def answered():
        # A rate needs requests between two scrapes.
        detect(api, toy_documents(1)[0])
        return all(map(values, queries))

    try:
        eventually(answered)
    finally:
        print("no data:", *(query for query in queries if not values(query)), sep="\n")
