import re
import signal
import subprocess

import psutil

from tests.support.brokers import eventually
from tests.support.commands import SIGSTREAM
from tests.support.manual import blocks


def descendants_once_serving(demo):
    def found():
        children = psutil.Process(demo.pid).children(recursive=True)
        return children if len(children) >= 2 else None

    return eventually(found)


def test_the_demo_tells_its_story_and_leaves_nothing_behind(tmp_path):
    with subprocess.Popen([*SIGSTREAM, "demo"], stdout=subprocess.PIPE, text=True, cwd=tmp_path) as demo:
        children = descendants_once_serving(demo)
        shown = demo.communicate()[0]
    assert demo.returncode == 0
    assert re.search(r"learned .*from news to code.*drift .*retired ", shown, re.DOTALL), shown
    rates = [float(rate) for rate in re.findall(r"(?:recall|FPR) +│ +[\d.]+% +│ +([\d.]+)%", shown)]
    assert min(rates[0::3]) >= 99 > 70 > max(rates[1::3]) > 3 > max(rates[2::3])
    assert shown.endswith(blocks("README.md", "text")[0]), shown
    assert (psutil.wait_procs(children, timeout=0)[1], list(tmp_path.iterdir())) == ([], [])


def as_from_a_terminal():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a shell starts background jobs with it ignored


def test_ctrl_c_leaves_no_process():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*SIGSTREAM, "demo"], preexec_fn=as_from_a_terminal, **pipes) as demo:
        next(line for line in demo.stdout if "Labelled news" in line)
        children = descendants_once_serving(demo)
        demo.send_signal(signal.SIGINT)
        assert "Traceback" not in demo.communicate()[1]
    assert (demo.returncode, psutil.wait_procs(children, timeout=5)[1]) == (130, [])
