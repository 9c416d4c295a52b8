import json
import re
import subprocess
import sys
import urllib.parse

import pytest
import yaml

from stream.kafka.embedded import free_address
from stream.processes import child_process
from stream.status.problems import KINDS
from tests.deploy.client import detect
from tests.support.brokers import eventually
from tests.support.loads import toy_documents, toy_lesson, weak_documents
from tests.support.site import get
from tests.support.texts import ROOT

ALERTS, DASHBOARD = ROOT / "helm/files/alerts.yaml", ROOT / "helm/files/dashboard.json"
RULES = yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]
CASE_FILES = sorted((ROOT / "deploy/prometheus").glob("*_test.yaml"))
ABSENCES = {"detector_down", "learner_down", "service_down"}  # which no worker can export of itself


def test_the_dashboard_is_what_its_code_generates():
    assert (
        subprocess.check_output([sys.executable, ROOT / "deploy/grafana/dashboard.py"], text=True)
        == DASHBOARD.read_text()
    )


def test_every_alert_has_a_runbook_entry():
    entries = set(re.findall(r"^### (Sigstream\w+)", (ROOT / "docs/operations.md").read_text(), re.MULTILINE))
    assert {rule["alert"] for rule in RULES} == entries


def test_every_alert_has_a_case_in_which_it_fires_and_one_in_which_it_does_not():
    cases = [case for path in CASE_FILES for case in yaml.safe_load(path.read_text())["tests"]]
    checked = {(check["alertname"], bool(check["exp_alerts"])) for case in cases for check in case["alert_rule_test"]}
    assert checked == {(rule["alert"], fires) for rule in RULES for fires in (True, False)}


def test_every_kind_of_problem_names_an_alert_of_its_severity_that_reads_it():
    severities = {rule["alert"]: rule["labels"]["severity"] for rule in RULES}
    assert {code: severities.get(kind.alert) for code, kind in KINDS.items()} == {
        code: kind.severity for code, kind in KINDS.items()
    }
    read = {(code, rule["alert"]) for rule in RULES for code in re.findall(r'code="(\w+)"', rule["expr"])}
    assert read == {(code, kind.alert) for code, kind in KINDS.items() if code not in ABSENCES}


def case_of_problem(code):
    """The problem lasts for 70 minutes, which is longer than any alert waits."""
    firing = 'count by (alertname) (ALERTS{alertstate="firing"})'
    alert = {"labels": f'{{alertname="{KINDS[code].alert}"}}', "value": 1}
    return {
        "interval": "1m",
        "input_series": [{"series": f'sigstream_problem{{profile="p",code="{code}"}}', "values": "1x70 0x5"}],
        "promql_expr_test": [
            {"expr": firing, "eval_time": "70m", "exp_samples": [alert]},
            {"expr": firing, "eval_time": "72m", "exp_samples": []},
        ],
    }


@pytest.mark.deploy
def test_each_problem_of_a_worker_fires_its_alert_alone_until_it_ends(tmp_path):
    cases = [case_of_problem(code) for code in KINDS if code not in ABSENCES]
    (tmp_path / "cases.yaml").write_text(yaml.dump({"rule_files": [str(ALERTS)], "tests": cases}))
    assert "SUCCESS" in subprocess.check_output(["promtool", "test", "rules", "cases.yaml"], cwd=tmp_path, text=True)


def test_every_panel_keeps_to_the_chosen_namespace():
    panels = json.loads(DASHBOARD.read_text())["panels"]
    for query in (target["expr"] for panel in panels for target in panel.get("targets", ())):
        assert query.count("sigstream_") == query.count('{namespace=~"$namespace"'), query


@pytest.mark.deploy
def test_promtool_passes_the_cases_and_the_configuration():
    for arguments in (["test", "rules", *CASE_FILES], ["check", "config", "--syntax-only", "prometheus.yaml"]):
        assert "SUCCESS" in subprocess.check_output(["promtool", *arguments], cwd=ROOT / "deploy/prometheus", text=True)


def measures(rule):
    """Without their limits, which a healthy service must not meet. Only a past problem has a series."""
    query = re.sub(r'code="\w+"', 'code="uncalibrated"', rule["expr"]).replace("offset 2m", "offset 2s")
    return filter(None, re.split(r" [<>] [\d.]+(?: or |$)", query))


def all_queries():
    dashboard = json.loads(DASHBOARD.read_text())
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel.get("targets", ())]
    queries += [annotation["expr"] for annotation in dashboard["annotations"]["list"]]
    queries += [re.sub(r"label_values\((.*), \w+\)", r"\1", v["query"]) for v in dashboard["templating"]["list"][1:]]
    queries += [measure for rule in RULES for measure in measures(rule)]
    return [filled_in(query) for query in queries]


def filled_in(query):
    variables = json.loads(DASHBOARD.read_text())["templating"]["list"]
    values = {f"${v['name']}": v.get("allValue", "default") for v in variables}
    values |= {"$__rate_interval": "5m", "$__range": "5m"}
    return re.sub(r"\$[a-z_]+", lambda name: values[name[0]], query)


def panel_query(title):
    panels = json.loads(DASHBOARD.read_text())["panels"]
    return next(panel["targets"][0]["expr"] for panel in panels if panel["title"] == title)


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

    def found(query):
        status, body = get(address, f"/api/v1/query?{urllib.parse.urlencode({'query': query})}")
        return json.loads(body)["data"]["result"] if status == 200 else []

    def values(query):
        return [series["value"][1] for series in found(query) if series["value"][1] != "NaN"]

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

    def shown_problems():
        return {series["metric"]["code"] for series in found(filled_in(panel_query("Present problems")))}

    eventually(lambda: "bag_nearly_full" in shown_problems())
    assert not shown_problems() & {"uncalibrated", *ABSENCES}
    assert workers[0].stop() == 0
    eventually(lambda: "learner_down" in shown_problems())
    assert workers[1].stop() == 0
    eventually(lambda: shown_problems() == {"service_down"})
