"""A worker's copy of the bag in `[storage] folder`."""

import json
import os
import resource
import shutil
import signal
import sys
from itertools import cycle

import psutil
import pytest

from sigcore.hosting import Blob
from sigcore.recognition.segment import Segment
from stream.kafka.copies import FolderCopy
from tests.support.brokers import eventually
from tests.support.commands import sigstream
from tests.support.loads import labelled, weak_documents

GROUP = 100
DOCUMENTS = weak_documents(4 * GROUP)
IDS = [document["id"] for document in DOCUMENTS]


@pytest.fixture
def folder(site, tmp_path):
    site.configure("profiles.default.bag", group_size=GROUP, max_wait=3600)
    site.configure("storage", folder=str(tmp_path / "copies"))
    return tmp_path / "copies"


def teach(site, worker, start, end):
    site.send("labelled", labelled(DOCUMENTS[start * GROUP : end * GROUP], "watermarked"))
    eventually(lambda: worker.metric("bag_signatures") == end)


def named(site):
    return [verdict["source"]["id"] for verdict in site.judge(DOCUMENTS) if "source" in verdict]


def files_in(folder, pattern="*"):
    return [file for file in folder.rglob(pattern) if file.is_file()]


def read_all(folder, pattern="*"):
    """None if a file went while the folder was read."""
    try:
        return {file: file.read_bytes() for file in files_in(folder, pattern)}
    except FileNotFoundError:
        return None


def holds_nothing_of(folder, record_id, signature_id):
    """A segment of the index lists the blobs that it has keys of, and a signature's id names its first blob."""
    if (files := read_all(folder)) is None:
        return False
    whole = {file: data for file, data in files.items() if not file.name.startswith("draft-")}
    segments = [Segment(Blob(data)) for file, data in whole.items() if file.parent.name.startswith("index-")]
    indexed = {member.name for segment in segments for member in segment.members}
    quoted = json.dumps(record_id).encode()
    return bool(indexed) and signature_id not in indexed and not any(quoted in data for data in files.values())


def test_a_restart_reads_only_what_is_new(site, folder):
    learner = site.start("learner").ready()
    detector = site.start("detector").ready()
    teach(site, detector, 0, 3)
    whole = detector.metric("signatures_read_bytes")
    assert (detector.metric("bag_outputs"), detector.metric("bag_oldest_output_age_seconds") > 0) == (300, True)
    eventually(lambda: whole / 2 < detector.metric("storage_used_bytes") < detector.metric("storage_free_bytes"))
    detector.stop()
    teach(site, learner, 3, 4)

    detector = site.start("detector").ready()
    assert detector.metric("signatures_read_bytes") < whole / 2
    assert (named(site), "built again" in detector.log) == (IDS, False)
    assert len(list(folder.glob("*/copy-*"))) == 2


def flip(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)


def cut(file):
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])


def test_a_copy_that_is_damaged_or_missing_is_built_again(site, folder):
    worker = site.start().ready()
    teach(site, worker, 0, 4)
    for harm, pattern in ((flip, "blobs/*"), (flip, "index-*/*"), (flip, "state"), (cut, "*"), (None, "")):
        worker.stop()
        if harm:
            for file in files_in(folder, pattern):
                harm(file)
        else:
            shutil.rmtree(folder)
        worker = site.start().ready()
        assert named(site) == IDS, pattern
    assert site.events("refused") == []


def test_the_next_start_names_each_file_that_was_cut_short_under_a_worker(site, folder):
    worker = site.start().ready()
    teach(site, worker, 0, 4)
    worker.stop()
    worker = site.start().ready()
    files = [*files_in(folder, "blobs/*"), *files_in(folder, "index-*/*")]
    for file, size in zip(files, cycle((0, 10, 100))):
        os.truncate(file, min(size, file.stat().st_size - 1))
    worker.stop(signal.SIGBUS)
    assert "Bus error" in worker.log

    worker = site.start().ready()
    assert [file for file in files if f"{file} is damaged or cut short" not in worker.log] == []
    assert "SIGBUS" in worker.log
    assert named(site) == IDS


def test_a_worker_goes_on_when_its_folder_is_deleted(site, folder):
    worker = site.start().ready()
    teach(site, worker, 0, 2)
    shutil.rmtree(folder, ignore_errors=True)
    teach(site, worker, 2, 4)
    assert named(site) == IDS
    worker.stop()
    site.start().ready()
    assert named(site) == IDS


def test_a_copy_of_another_topic_is_not_used(site, folder):
    worker = site.start().ready()
    teach(site, worker, 0, 1)
    worker.stop()
    old_copies = folder / site.topic("signatures")
    site.prefix = f"{site.prefix}-other"
    site.configure("kafka", topic_prefix=site.prefix)
    site.configure("storage", folder=str(folder / "elsewhere"))
    learner = site.start("learner").ready()
    site.send("labelled", labelled(DOCUMENTS[GROUP:], "watermarked"))
    eventually(lambda: learner.metric("bag_signatures") == 3)

    old_copies.rename(folder / site.topic("signatures"))
    site.configure("storage", folder=str(folder))
    detector = site.start("detector").ready()
    assert (named(site), "another topic" in detector.log) == (IDS[GROUP:], True)
    eventually(lambda: not any(b'"w0-5"' in data for data in (read_all(folder) or {0: b'"w0-5"'}).values()))


def test_erasing_reaches_the_disk_of_a_running_worker_and_of_one_that_was_away(site, folder):
    learner = site.start("learner").ready()
    detector = site.start("detector").ready()
    teach(site, detector, 0, 4)
    first, second, *_ = (line["id"] for line in sigstream("bag", "list", "--json", "-c", site.config).lines)
    assert not holds_nothing_of(folder, IDS[5], first)
    assert sigstream("bag", "forget", IDS[5], "-c", site.config).status == 0
    eventually(lambda: holds_nothing_of(folder, IDS[5], first))

    detector.stop()
    assert sigstream("bag", "forget", IDS[105], "-c", site.config).status == 0
    site.start("detector").ready()
    eventually(lambda: holds_nothing_of(folder, IDS[105], second))
    assert named(site) == [name for name in IDS if name not in (IDS[5], IDS[105])]
    assert learner.get("/readyz")[0] == 200


@pytest.mark.parametrize("role", ["learner", "detector"])
def test_a_disk_that_takes_no_more_is_a_clear_error_and_holds_up_no_erasure(site, folder, role):
    workers = {name: site.start(name).ready() for name in ("learner", "detector")}
    teach(site, workers["detector"], 0, 1)
    process = psutil.Process(workers[role].process.pid)
    process.rlimit(psutil.RLIMIT_FSIZE, (30_000, resource.RLIM_INFINITY))
    site.send("labelled", labelled(DOCUMENTS[GROUP:], "watermarked"))
    eventually(lambda: f"cannot keep the bag in {folder}" in workers[role].get("/readyz")[1])
    eventually(lambda: workers["detector"].metric("bag_signatures") == 4)
    assert sigstream("bag", "forget", IDS[5], "-c", site.config).status == 0
    eventually(lambda: workers["detector"].metric("bag_outputs") == len(IDS) - 1)
    assert named(site) == [name for name in IDS if name != IDS[5]]

    process.rlimit(psutil.RLIMIT_FSIZE, (resource.RLIM_INFINITY, resource.RLIM_INFINITY))
    workers[role].ready().stop()
    assert "built again" not in site.start(role).ready().log


@pytest.mark.parametrize("role", ["learner", "detector"])
def test_a_worker_whose_reserve_is_used_up_too_waits_and_loses_nothing(site, folder, role):
    program = "from stream.backend import disks; disks.RESERVE_BYTES = 0; from stream.cli import main; main()"
    workers = {name: site.start(name, [sys.executable, "-c", program]).ready() for name in ("learner", "detector")}
    teach(site, workers["detector"], 0, 1)
    process = psutil.Process(workers[role].process.pid)
    process.rlimit(psutil.RLIMIT_FSIZE, (30_000, resource.RLIM_INFINITY))
    site.send("labelled", labelled(DOCUMENTS[GROUP:], "watermarked"))
    eventually(lambda: f"cannot keep the bag in {folder}" in workers[role].get("/readyz")[1])
    assert named(site) == IDS[:GROUP]

    process.rlimit(psutil.RLIMIT_FSIZE, (resource.RLIM_INFINITY, resource.RLIM_INFINITY))
    eventually(lambda: workers["detector"].metric("bag_signatures") == 4)
    assert named(site) == IDS
    eventually(lambda: workers[role].ready().metric("bag_outputs") == len(IDS))


def test_a_worker_ends_if_another_has_taken_the_place_of_its_deleted_copy(site, folder):
    worker = site.start("detector").ready()
    worker.process.send_signal(signal.SIGSTOP)
    shutil.rmtree(folder)
    other = FolderCopy(folder, site.topic("signatures"), ["default"])
    worker.process.send_signal(signal.SIGCONT)
    assert (worker.process.wait(60), "another worker has taken" in worker.log) == (1, True)
    other.release()


def test_a_full_bag_says_so(site, folder):
    site.configure("profiles.default.bag", max_signatures=2)
    worker = site.start().ready()
    teach(site, worker, 0, 1)
    assert worker.metric("bag_fill_ratio") == 0.5
    site.send("labelled", labelled(DOCUMENTS[GROUP:], "watermarked"))
    eventually(lambda: worker.metric("outputs_removed_for_room_total") == 2 * GROUP)
    assert any("WARNING" in line and "the bag is full" in line for line in worker.log.splitlines())
