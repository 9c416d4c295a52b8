import time
from dataclasses import replace

from sigcore import load_bags, save_bags
from stream.kafka.embedded import free_address
from tests.support.brokers import eventually
from tests.support.commands import TOY_PROFILE, sigstream
from tests.support.http import ask, unstamped
from tests.support.loads import toy_lesson
from tests.support.site import Site, get
from tests.support.texts import DATA


def test_a_detector_answers_from_the_current_bag_and_keeps_the_text_out_of_kafka(site):
    lesson = [record | {"profile": "default"} for record in toy_lesson(50)]
    logged = next(record for record in lesson if record["label"] == "watermarked")
    site.configure("http", listen=(address := free_address()), token="secret")
    site.configure("profiles.default.bag", group_size=50)
    site.configure("profiles.other", **TOY_PROFILE | {"key": 5})
    site.configure("routing", default_profile="*")
    worker, document = site.start().ready(), {"token_ids": logged["token_ids"]}
    assert "source" not in ask(address, document, "secret").json
    site.send("labelled", lesson)
    site.wait_until_learned(worker, 1, len(lesson))
    assert eventually(lambda: ask(address, document, "secret").json.get("source"))["id"] == logged["id"]
    eventually(lambda: site.events("used"))
    assert site.messages("documents") == site.messages("verdicts") == []

    def same_by_both_ways():
        (by_kafka,) = site.judge([document])
        by_http = ask(address, document | {"id": by_kafka["id"]}, "secret").json
        return by_kafka["profiles_tested"] == 2 and unstamped(by_http) == unstamped(by_kafka)

    eventually(same_by_both_ways)
    assert worker.metric("http_requests_total", route="/detect", status="200") >= 3
    assert (worker.stop(), "secret" in worker.log) == (0, False)


def test_a_detector_that_has_not_read_the_bag_asks_to_be_tried_again(tmp_path):
    with Site(free_address(), tmp_path) as site:
        site.configure("http", listen=(address := free_address()))
        site.start("detector")
        eventually(lambda: get(address, "/")[0] == 200)
        reply = ask(address, {"token_ids": [1, 2]})
    assert (reply.status, reply.headers["Retry-After"]) == (503, "2")


def test_without_kafka_it_answers_from_a_bag_file_until_that_is_too_old(tmp_path):
    bag = load_bags(DATA / "format-2/toy.bag")["default"]
    groups = tuple(replace(group, created=time.time()) for group in bag.groups)
    save_bags(tmp_path / "bag", {"default": replace(bag, groups=groups)})
    with Site(free_address(), tmp_path) as site:
        refused = sigstream("serve", "-c", site.config, "--offline")
        assert (refused.status, "[http]" in refused.err) == (2, True)
        site.configure("http", listen=(address := free_address()))
        site.configure("profiles.default.bag", max_age=10)
        worker = site.start(options=["--bag", tmp_path / "bag"]).ready()
        assert ask(address, {"token_ids": list(range(100))}).json["calibrated"]
        eventually(lambda: worker.metric("bag_signatures") == 0)
        assert ("older than max_age" in worker.log, worker.stop()) == (True, 0)
