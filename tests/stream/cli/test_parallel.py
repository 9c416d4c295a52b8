import os
import signal
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from stream.cli.parallel import usable_cores
from tests.support.brokers import eventually
from tests.support.processes import has_ended

pytestmark = pytest.mark.skipif(len(usable_cores()) < 2, reason="needs two cores")

BUSY_FOR_AN_HOUR = """
import os, signal, sys, time
from stream.cli.parallel import in_order

def work(chunk):
    os.write(1, b"busy\\n")
    time.sleep(3600)

signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    in_order(work, [bytes(1 << 21)] * int(sys.argv[1]), print, processes=2)
except KeyboardInterrupt:
    sys.exit(130)
"""

INPUT_THAT_BREAKS_OFF = """
from stream.cli.parallel import in_order

def chunks():
    yield from "abcde"
    raise BrokenPipeError("as from a report of progress")

in_order(str.upper, chunks(), print, processes=2)
"""


@pytest.mark.slow
@pytest.mark.parametrize("chunks", [pytest.param(2, id="all dealt"), pytest.param(4, id="still dealing")])
@pytest.mark.parametrize(("stop", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)])
def test_busy_jobs_end_silently_with_their_parent(chunks, stop, status):
    command = [sys.executable, "-c", BUSY_FOR_AN_HOUR, str(chunks)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, start_new_session=True) as parent:
        try:
            assert [parent.stdout.readline() for _ in range(2)] == [b"busy\n"] * 2
            jobs = psutil.Process(parent.pid).children()
            parent.send_signal(stop)
            assert (parent.wait(30), len(jobs)) == (status, 2)
            eventually(lambda: all(map(has_ended, jobs)), 30)
            assert parent.stderr.read() == b""
        finally:
            with suppress(ProcessLookupError):
                os.killpg(parent.pid, signal.SIGKILL)


def test_an_input_that_breaks_off_is_an_error_after_the_results_so_far():
    outcome = subprocess.run([sys.executable, "-c", INPUT_THAT_BREAKS_OFF], capture_output=True, text=True)
    assert (outcome.returncode, outcome.stdout.split()) == (1, list("ABCDE"))
    assert "as from a report of progress" in outcome.stderr
