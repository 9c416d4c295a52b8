import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager
from itertools import takewhile
from types import SimpleNamespace

import psutil

from stream.demo import flow
from stream.demo.samples import sample
from tests.support.brokers import eventually
from tests.support.commands import SIGSTREAM, sigstream
from tests.support.http import ask
from tests.support.manual import blocks

STORY = re.compile(r"learned .*from news to code(?=.*drift .*retired ).*drift .*learned ", re.DOTALL)

# The story takes minutes at its own pace.
HURRIED = """
from stream.demo import flow
flow.WATCHABLE = flow.AT_ONCE._replace(afterwards=20)
from stream.cli import main
main()
"""


def descendants_once_serving(demo):
    def found():
        children = psutil.Process(demo.pid).children(recursive=True)
        return children if len(children) >= 2 else None

    return eventually(found)


def as_from_a_terminal():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a shell starts background jobs with it ignored


@contextmanager
def running(command, folder):
    """Whatever it leaves behind is in the folder."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "cwd": folder}
    environment = os.environ | {"TMPDIR": str(folder)}
    with subprocess.Popen(command, preexec_fn=as_from_a_terminal, env=environment, **options) as demo:
        try:
            yield demo
        finally:
            demo.terminate()


def shown_before(words, demo):
    return "".join(takewhile(lambda line: words not in line, demo.stdout))


def assert_tells_the_story(shown):
    assert STORY.search(shown), shown
    rows = re.findall(r"(?:recall|FPR) +│ +([\d.]+)% +│ +([\d.]+)%", shown)
    baseline, rates = ([float(rate) for rate in column] for column in zip(*rows, strict=True))
    assert min(rates[0::3]) > 95 > 70 > max(baseline[0::3] + rates[1::3]) > 3 > max(rates[2::3]), shown
    measured, decoy = re.search(r"With labels: ([\d.]+)% .*\n +Without any: ([\d.]+)% ", shown).groups()
    assert float(measured) == baseline[2]
    assert 0 < float(decoy) < 3
    return rates


def assert_ends_on_ctrl_c(demo, folder):
    children = descendants_once_serving(demo)
    assert list(folder.iterdir())
    demo.send_signal(signal.SIGINT)
    assert "Traceback" not in demo.communicate()[1]
    assert (demo.returncode, psutil.wait_procs(children, timeout=5)[1], list(folder.iterdir())) == (130, [], [])


def test_the_demo_tells_its_story_and_leaves_nothing_behind(tmp_path):
    with running([*SIGSTREAM, "demo"], tmp_path) as demo:
        children = descendants_once_serving(demo)
        shown, errors = demo.communicate()
    assert demo.returncode == 0, errors
    assert min(assert_tells_the_story(shown)[0::3]) >= 99
    assert "token" not in shown
    assert shown.endswith(blocks("README.md", "text")[0]), shown
    assert (psutil.wait_procs(children, timeout=0)[1], list(tmp_path.iterdir())) == ([], [])


def test_ctrl_c_during_the_story_leaves_nothing_behind(tmp_path):
    with running([*SIGSTREAM, "demo"], tmp_path) as demo:
        shown_before("Labelled news", demo)
        assert_ends_on_ctrl_c(demo, tmp_path)


def test_it_can_stay_up_to_show_the_story_in_the_console(tmp_path):
    with running([sys.executable, "-c", HURRIED, "demo", "--stay"], tmp_path) as demo:
        opening = shown_before("Labelled news", demo)
        address, token = re.search(r"http://(127\.0\.0\.1:\d+)/#console\n.*token: (\w+)", opening).groups()
        assert ask(address, None, "guessed", "/status", "GET").status == 401
        assert_tells_the_story(shown_before("until you press Ctrl-C", demo))

        def recent_documents():
            return ask(address, None, token, "/status", "GET").json["profiles"]["default"]["recent_documents"]

        def is_plotted():
            periods = ask(address, None, token, "/status/history", "GET").json["periods"]
            subjects = ("documents", "decoy_fpr", "mark", "drift", "learned", "retired")
            return all(any(period[subject] for period in periods) for subject in subjects)

        after_the_story = recent_documents()
        eventually(lambda: recent_documents() > after_the_story + 20)
        eventually(is_plotted)
        assert_ends_on_ctrl_c(demo, tmp_path)


def test_a_flow_keeps_its_rate_fills_spare_turns_under_new_ids_and_winds_down(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(flow, "time", clock)
    records = sample("code-natural")[:3]
    paced = flow.Flow(per_second=6)
    paced.filler = flow.over_and_over(records)
    paced.queue(records)

    def due_after(seconds):
        clock.now += seconds
        return paced.due()

    steady = [due_after(0.25) for _ in range(8)]
    assert [len(due) for due in steady] == [1, 2] * 4
    assert steady[0] + steady[1] == records
    assert len({record.id for due in steady for record in due}) == 12
    assert len(due_after(600)) == 6
    paced.wind_down(per_second=2, seconds=2)
    assert [len(due_after(1)) for _ in range(3)] == [2, 2, 0]


def test_an_export_cannot_stay(tmp_path):
    outcome = sigstream("demo", "--stay", "--export", tmp_path)
    assert (outcome.status, "--stay" in outcome.err, list(tmp_path.iterdir())) == (2, True, [])
