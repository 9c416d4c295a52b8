"""While one request is held, others are answered."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest

from sigcore import Detector, Profile
from stream.documents.sandbox import Sandbox
from stream.service.http import replies
from tests.support.brokers import eventually
from tests.support.commands import TOY_PROFILE
from tests.support.http import ask, serving
from tests.support.loads import toy_documents
from tests.support.texts import random_texts

SMALL = toy_documents(1)[0]
LARGE = toy_documents(1, length=20_000)[0]
PAGE = {"content": b"<html><p>text</p></html>", "headers": {"Content-Type": "text/html"}}


@contextmanager
def holding(owner, name, is_held):
    """Calls wait until the block ends, if `is_held` says so of their arguments. Yields those that wait."""
    real = getattr(owner, name)
    over = threading.Event()
    waiting = []

    def held(*arguments):
        if is_held(*arguments):
            waiting.append(arguments)
            over.wait()
        return real(*arguments)

    with mock.patch.object(owner, name, held):
        try:
            yield waiting
        finally:
            over.set()


@pytest.mark.parametrize(
    ("slow", "token", "other"), [(LARGE, "b", SMALL), (LARGE, "b", LARGE), (SMALL, "b", SMALL), (LARGE, "a", SMALL)]
)
def test_a_request_waits_only_behind_its_callers_of_its_own_size(tmp_path, slow, token, other):
    with serving(tmp_path, token=["a", "b"]) as address, ThreadPoolExecutor(8) as threads:
        with holding(replies, "verdicts_for", lambda records, *_: records[0].id == "slow") as waiting:
            held = [threads.submit(ask, address, slow | {"id": "slow"}, "a") for _ in range(8)]
            eventually(lambda: waiting)
            assert (ask(address, other, token).status, len(waiting)) == (200, 1)
        assert {reply.result().status for reply in held} == {200}


def test_one_callers_files_leave_a_reader_to_the_others(tmp_path):
    slow = PAGE | {"content": b"<html><p>slow</p></html>"}
    with (
        serving(tmp_path, token=["a", "b"]) as address,
        ThreadPoolExecutor(5) as threads,
        holding(Sandbox, "read", lambda _, job: b"slow" in job.data) as waiting,
    ):
        for _ in range(5):
            threads.submit(ask, address, token="a", **slow)
        eventually(lambda: len(waiting) == 2)
        assert "no `tokenizer`" in ask(address, token="b", **PAGE).json["error"]


@pytest.mark.parametrize("settings", [{}, {"context_width": 2}, {"device": "cuda"}])
def test_threads_that_share_a_small_cache_get_the_verdicts_of_one_thread(settings):
    profile = Profile(**TOY_PROFILE | settings)
    batches = np.array(random_texts(320, 300, seed=0)).reshape(16, 20, 300)
    alone = Detector(profile)
    shared = Detector(profile, cache_mib=0.05)
    with ThreadPoolExecutor(8) as threads:
        assert list(threads.map(shared.detect_many, batches)) == list(map(alone.detect_many, batches))
