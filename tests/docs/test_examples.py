"""The manual's examples run, and give what it says."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from docs.picture import example, picture
from sigcore import Document
from stream.config import load_config
from stream.config.settings import LimitSettings
from stream.kafka.embedded import free_address
from stream.records.files.reading import ReadOptions, read_records
from tests.support.brokers import eventually
from tests.support.loads import weak_documents
from tests.support.local_site import LocalSite
from tests.support.logs import Call, litellm
from tests.support.manual import blocks
from tests.support.texts import ROOT, json_lines, sample_texts


def rounded(text):
    """Without the id of the signature, which changes with the layout of a signature."""
    return json.loads(re.sub('"[0-9a-f]{16}"', "null", text), parse_float=lambda number: round(float(number), 2))


def run_with_service(script, folder):
    """On free ports in place of the manual's. The script stops the service that it started last."""
    move = "sed -i 's/127[.]0[.]0[.]1:946[4]/127.0.0.1:9464/; s/127[.]0[.]0[.]1:808[0]/127.0.0.1:8080/' sigstream.toml"
    script = re.sub("^(sigstream init .*)$", rf"\1\n{move}", script, flags=re.M)
    for port in (9092, 8080, 9464):
        script = script.replace(f"127.0.0.1:{port}", free_address())
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "no_proxy": "127.0.0.1"}
    command = ["bash", "-e", "-o", "pipefail", "-c", f"{script}wait $!"]
    with subprocess.Popen(
        command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True, start_new_session=True
    ) as shell:
        try:
            out = shell.communicate(timeout=280)[0]
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    assert shell.returncode == 0, out
    return out


def cut_to(shown, actual):
    """`actual` with only the fields that the manual shows."""
    if isinstance(shown, dict):
        return {name: cut_to(value, actual[name]) for name, value in shown.items()}
    if isinstance(shown, list):
        return [cut_to(*pair) for pair in zip(shown, actual, strict=True)]
    return actual


@pytest.mark.slow
def test_the_quick_start_runs_and_gives_the_verdicts_that_are_shown(tmp_path):
    out = run_with_service("".join(blocks("docs/quickstart.md", "sh")), tmp_path)
    assert out.count("ok\n") == 2
    assert "the configured settings fit" in out
    records = json_lines("\n".join(line for line in out.splitlines() if line.startswith('{"')))
    assert {record["event"] for record in records if "event" in record} == {"learned", "recalibrated"}
    verdicts = [record for record in records if "verdict" in record]
    assert [verdict["calibrated"] for verdict in verdicts] == [False] + [True] * 3
    shown = blocks("docs/guides/read-a-verdict.md", "json") + blocks("docs/quickstart.md", "json")
    for block, verdict in zip(shown, verdicts[-3:], strict=True):
        expected = rounded(block)
        expected.pop("bag", None)  # it depends on how often the learner has calibrated
        assert cut_to(expected, rounded(json.dumps(verdict))) == expected
    assert "A marked span is tokens" in out


@pytest.mark.slow
def test_the_samples_stream_through_kafka(tmp_path):
    (script,) = blocks("docs/operations.md", "sh")
    verdicts = json_lines(run_with_service(script, tmp_path).removeprefix("ok\n"))
    assert [verdict["id"].startswith("news-") and "verdict" in verdict for verdict in verdicts] == [True] * 3


def test_the_quick_start_says_where_the_passages_of_the_essay_really_are(samples):
    (essay,) = read_records([samples / "essay.docx"], ReadOptions(), LimitSettings())
    outputs = [text.strip() for text in sample_texts("news-watermarked")]
    page = (ROOT / "docs/quickstart.md").read_text()
    start, end = map(int, re.search(r"really runs from\s+character (\d+) to (\d+)", page).groups())
    assert essay.document.text[start:end] == "\n\n".join(outputs[1000:1003])
    (source,) = json.loads(blocks("docs/quickstart.md", "json")[-1])["sources"]
    assert essay.document.text[source["char_start"] : source["char_end"]] == outputs[1]


@pytest.mark.slow
def test_the_guide_to_vllm_traces_a_word_file_to_its_chat_completion(samples, tmp_path):
    make_key, _start_vllm, start_service, authorise, check = blocks("docs/guides/vllm.md", "sh")
    (config,) = blocks("docs/guides/vllm.md", "toml")
    config = config.replace('tokenizer = "Qwen/Qwen3-8B"', 'tokenizer = "tokenizer.json"')
    config += '[metrics]\nlisten = "127.0.0.1:9464"\n'
    config += "[profiles.default.bag]\nmax_wait = 0.2\n"
    for name in ("tokenizer.json", "essay.docx"):
        shutil.copy(samples / name, tmp_path)
    call = Call("chatcmpl-1", "Write the news.", sample_texts("news-watermarked")[1], "Qwen/Qwen3-8B")
    (tmp_path / "log.json").write_text(json.dumps([litellm(call)]))
    in_place_of_litellm = (
        'curl --silent --fail -H "Authorization: $SIGSTREAM_LOG_AUTHORIZATION" --data-binary @log.json '
        "http://127.0.0.1:8080/labelled\n"
        "until curl --silent http://127.0.0.1:9464/metrics | grep 'bag_outputs{.* 1'; do sleep 0.2; done\n"
    )
    write_config = f"cat > sigstream.toml << 'END'\n{config}END\n"
    script = make_key + write_config + start_service + authorise + in_place_of_litellm + check + "kill $!\n"
    verdict = json.loads(run_with_service(script, tmp_path).splitlines()[-1])
    assert (verdict["id"], verdict["source"]["id"]) == ("essay.docx", call.id)


@pytest.mark.slow
def test_the_worked_example_has_the_figures_and_the_picture_of_the_code():
    explained = example()
    verdict, text = explained.verdict, " ".join((ROOT / "docs/concepts.md").read_text().split())
    assert f"Of the {verdict.baseline.scored} tokens" in text
    assert f"z = ({verdict.baseline.green} - 99.5) / 7.05 = {verdict.baseline.z:.2f}" in text
    assert f"It keeps {verdict.filtered.kept} tokens" in text
    assert f"now scores {verdict.score:.2f}" in text
    assert (ROOT / "docs/example.svg").read_text() == picture(explained), "run `make references`"


def test_the_python_examples_run(samples, monkeypatch, tmp_path):
    shutil.copytree(samples, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks("docs/library.md", "python")), names := {})
    assert names["source"].id == "news-watermarked-0"


@pytest.mark.slow
def test_the_example_of_the_client_runs(tmp_path):
    exec(blocks("docs/library.md", "python")[-1], names := {"Document": Document})
    with LocalSite(tmp_path) as local:
        del local.tables["http"]["token"]
        local.start().ready()
        (output,) = weak_documents(1)
        assert names["log_and_ask"](f"http://{local.address}", "gateway", Document(**output)) is False
        eventually(lambda: local.names([output]))


def test_every_configuration_in_the_manual_loads(tmp_path):
    (tmp_path / "secret").write_text("secret")
    found = [block for page in (ROOT / "docs").rglob("*.md") for block in blocks(page, "toml")]
    assert len(found) >= 10
    for block in found:
        (tmp_path / "c.toml").write_text(re.sub(r'"/secrets/.*"', '"secret"', block))
        load_config(tmp_path / "c.toml")


@pytest.mark.slow
def test_the_guide_to_receipts_runs(samples, tmp_path):
    make_key, check, with_openssl, rotate = blocks("docs/guides/receipts.md", "sh")
    (signing,) = blocks("docs/guides/receipts.md", "toml")
    shutil.copy(samples / "tokenizer.json", tmp_path)
    shutil.copy(ROOT / "tests/data/inputs/documents/essay.pdf", tmp_path)
    (tmp_path / "sigstream.toml").write_text(f"{(samples / 'sigstream.toml').read_text()}\n{signing}")
    old_receipt = "sigstream verify receipt.jws essay.pdf --public-key public.pem\n"
    script = make_key + check + with_openssl + rotate + rotate + old_receipt + check + with_openssl
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    out = subprocess.check_output(["bash", "-e", "-c", script], cwd=tmp_path, env=environment, text=True)
    assert (out.count("The receipt is true"), out.count("Verified Successfully")) == (3, 2)
