"""A chat completion goes in at one end, and POST /detect names it at the other. The clients are the real ones."""

import json
import os
import re
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import yaml

from stream.kafka.embedded import free_address
from stream.processes import child_process
from tests.support.brokers import eventually
from tests.support.http import ask
from tests.support.loads import use_smollm
from tests.support.logs import Call, completion_of
from tests.support.manual import blocks
from tests.support.site import get
from tests.support.texts import DATA, sample_texts

pytestmark = pytest.mark.gateways

LETTER = (DATA / "inputs" / "logs" / "letter-ru.txt").read_text()
ANSWER = sample_texts("news-watermarked")[0]
CALL = Call("chatcmpl-1", f"Proofread:\n{LETTER}", f"{ANSWER}\n\n{LETTER}")
STOP_SECONDS = 30
CALLS_DURING_STOP = {
    f"Question {number}?": Call(f"chatcmpl-further-{number}", f"Question {number}?", text)
    for number, text in enumerate(sample_texts("news-watermarked")[1:61])
}


class MockModel(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_POST(self):
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        call = CALL if request["model"] == "ours" else Call("chatcmpl-2", "", "Another model's answer.", "theirs")
        call = CALLS_DURING_STOP.get(request["messages"][-1]["content"], call)
        usage = {"prompt_tokens": 1, "completion_tokens": 1, "total_tokens": 2}
        body = json.dumps(completion_of(call) | {"created": 1, "usage": usage}).encode()
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


@pytest.fixture
def model():
    with ThreadingHTTPServer(("127.0.0.1", 0), MockModel) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture
def address(site, samples):
    use_smollm(site, samples)
    site.configure("profiles.default.bag", max_wait=0.2)
    site.configure("http", listen=(address := free_address()), log_token="gateway")
    return address


def program(name):
    return Path(os.environ["GATEWAYS_BIN"], name)


def source_of(address, text):
    return ask(address, {"text": text}).json.get("source", {}).get("id")


def exported(lines):
    """The variables that a guide's lines set."""
    found = re.findall(r'export (\w+)="?([^"\n]+)', lines.replace("$SIGSTREAM_LOG_TOKEN", "gateway"))
    return dict(found)


@pytest.fixture
def chat(address, model, tmp_path):
    """Asks through LiteLLM's proxy, which has the lines of the guide."""
    config = yaml.safe_load(blocks("docs/guides/vllm.md", "yaml")[0].replace("127.0.0.1:8080", address))
    config["model_list"] = [
        {
            "model_name": f"{name}-chat",
            "litellm_params": {"model": f"hosted_vllm/{name}", "api_base": f"http://{model}/v1"},
        }
        for name in ("ours", "theirs")
    ]
    (tmp_path / "litellm.yaml").write_text(yaml.safe_dump(config))
    proxy = free_address()
    command = [program("litellm"), "--config", tmp_path / "litellm.yaml", "--host", "127.0.0.1"]
    (lines,) = (block for block in blocks("docs/guides/vllm.md", "sh") if "SIGSTREAM_LOG_AUTHORIZATION" in block)
    variables = exported(lines) | {
        "LITELLM_MASTER_KEY": (master_key := f"sk-{os.urandom(16).hex()}"),
        "LITELLM_LOCAL_MODEL_COST_MAP": "True",  # or it would fetch one
        "LITELLM_LOCAL_ANTHROPIC_BETA_HEADERS": "True",
        "LITELLM_LOCAL_BLOG_POSTS": "True",
        "LITELLM_TELEMETRY_DISABLED": "True",
    }

    def chat(request, headers=None):
        headers = {"Content-Type": "application/json"} | (headers or {})
        reply = ask(proxy, {"model": "ours-chat"} | request, master_key, "/v1/chat/completions", headers=headers)
        assert reply.status == 200, reply.body
        return reply.json["id"]

    with child_process([*command, "--port", proxy.rpartition(":")[2]], env=os.environ | variables):
        eventually(lambda: get(proxy, "/health/liveliness")[0] == 200, 200)
        yield chat


def test_litellm_with_the_lines_of_the_guide_loses_nothing_to_a_caller_or_a_stop(site, address, chat):
    site.configure("routing.models", ours="default")
    worker = site.start().ready()
    chat({"model": "theirs-chat", "messages": CALL.messages})
    for header in ("x-litellm-enable-message-redaction", "litellm-enable-message-redaction"):
        chat({"messages": CALL.messages}, {header: "true"})  # which the guide says it cannot prevent
    response_id = chat({"messages": CALL.messages, "no-log": True}, {"x-litellm-disable-callbacks": "sigstream"})
    assert eventually(lambda: source_of(address, ANSWER)) == response_id
    assert source_of(address, LETTER) is None
    skipped = [worker.metric("http_logged_total", outcome=reason) for reason in ("other_model", "no_answer")]
    assert (worker.metric("bag_outputs"), skipped) == (1, [1, 2])

    assert worker.stop() == 0
    stopped = time.monotonic()
    for number, question in enumerate(CALLS_DURING_STOP, 1):
        chat({"messages": [{"role": "user", "content": question}]})
        next_call = stopped + STOP_SECONDS * number / len(CALLS_DURING_STOP)
        time.sleep(max(next_call - time.monotonic(), 0))
    worker = site.start().ready()

    expected = sorted(call.id for call in (CALL, *CALLS_DURING_STOP.values()))
    eventually(lambda: worker.metric("bag_outputs") == len(expected), 200)
    assert sorted(record["id"] for record in site.read("labelled")) == expected


@pytest.mark.parametrize("capture", ["span_only", "event_only"])
def test_openais_client_under_opentelemetry(site, address, model, capture):
    worker = site.start().ready()
    record_messages, point_exporter, *_ = blocks("docs/logs.md", "sh")
    variables = exported(point_exporter.replace("127.0.0.1:8080", address))
    assert variables.keys() == {"OTEL_EXPORTER_OTLP_ENDPOINT", "OTEL_EXPORTER_OTLP_HEADERS"}
    variables |= exported(record_messages.replace("span_only", capture))
    command = [program("python"), Path(__file__).with_name("instrumented_client.py"), model, json.dumps(CALL.messages)]
    client = subprocess.run(command, env=os.environ | variables, check=True, capture_output=True, text=True)
    assert "Failed to export" not in client.stderr
    assert worker.metric("http_requests_total", route="/v1/metrics", status="200") > 0
    assert worker.metric("http_logs_refused_total") == 0

    (record,) = site.read("labelled")
    assert (record["id"], LETTER in record["prompt"]) == (CALL.id, True)
    assert eventually(lambda: source_of(address, ANSWER)) == record["id"]
    assert source_of(address, LETTER) is None
