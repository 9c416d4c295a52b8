"""A chat completion goes in at one end, and POST /detect names it at the other. The clients are the real ones."""

import json
import os
import re
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import yaml

from stream.kafka.embedded import child_process, free_address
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


class MockModel(BaseHTTPRequestHandler):
    def do_POST(self):
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        call = CALL if request["model"] == "ours" else Call("chatcmpl-2", "", "Another model's answer.", "theirs")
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


def test_litellm_with_the_lines_of_the_guide(site, address, model, tmp_path):
    site.configure("routing.models", ours="default")
    worker = site.start().ready()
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
    variables = {
        "SIGSTREAM_LOG_AUTHORIZATION": "Bearer gateway",
        "LITELLM_MASTER_KEY": (master_key := f"sk-{os.urandom(16).hex()}"),
        "LITELLM_LOCAL_MODEL_COST_MAP": "True",  # or it would fetch one
        "LITELLM_LOCAL_ANTHROPIC_BETA_HEADERS": "True",
        "LITELLM_LOCAL_BLOG_POSTS": "True",
    }
    with child_process([*command, "--port", proxy.rpartition(":")[2]], env=os.environ | variables):
        eventually(lambda: get(proxy, "/health/liveliness")[0] == 200, 200)
        for name in ("theirs-chat", "ours-chat"):
            request = {"model": name, "messages": CALL.messages}
            reply = ask(
                proxy, request, master_key, "/v1/chat/completions", headers={"Content-Type": "application/json"}
            )
            assert reply.status == 200, reply.body
        assert eventually(lambda: source_of(address, ANSWER)) == reply.json["id"]
    assert source_of(address, LETTER) is None
    assert (worker.metric("bag_outputs"), worker.metric("http_logged_total", outcome="other_model")) == (1, 1)


@pytest.mark.parametrize("capture", ["span_only", "event_only"])
def test_openais_client_under_opentelemetry(site, address, model, capture):
    site.start().ready()
    variables = {f"OTEL_EXPORTER_OTLP_{signal}_ENDPOINT": f"http://{address}/labelled" for signal in ("TRACES", "LOGS")}
    variables["OTEL_EXPORTER_OTLP_HEADERS"] = "Authorization=Bearer%20gateway"
    settings = blocks("docs/logs.md", "sh")[0].replace("span_only", capture)
    variables |= dict(re.findall(r"export (\w+)=(\w+)", settings))
    command = [program("python"), Path(__file__).with_name("instrumented_client.py"), model, json.dumps(CALL.messages)]
    subprocess.run(command, env=os.environ | variables, check=True)

    (record,) = site.read("labelled")
    assert (record["id"], LETTER in record["prompt"]) == (CALL.id, True)
    assert eventually(lambda: source_of(address, ANSWER)) == record["id"]
    assert source_of(address, LETTER) is None
