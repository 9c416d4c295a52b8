"""sigstream status"""

import textwrap
import time
from collections.abc import Iterator

from stream.cli.connections import connected
from stream.cli.output import harmless, print_lines
from stream.config import Config
from stream.local.folder import LocalFolder
from stream.status.answers import Estimate, Problem, ProfileStatus, Status, WorkerStatus
from stream.status.problems import Subject
from stream.status.reports import Board, status_of
from stream.status.wording import counted, in_utc, percent

_WIDTH = 100


def _status(config: Config) -> Status:
    board = Board()
    if config.local.folder is None or LocalFolder(config.local.folder).exists:
        with connected(config) as connection:
            for report in connection.reports():
                board.hear(report, time.time(), is_new=False)
    return status_of(board, time.time())


def _indented(text: str) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent="  ", subsequent_indent="  ")


def _of_problem(problem: Problem) -> Iterator[str]:
    yield f"{problem.severity.upper()} {problem.code}: {Subject.of(problem).whose}, since {in_utc(problem.since)}"
    yield _indented(problem.message)
    yield _indented(f"What to do: {problem.advice}")


def _with_interval(rate: Estimate) -> str:
    return f"{percent(rate.estimate)} ({percent(rate.lower)} to {percent(rate.upper)}), on {rate.texts:,} texts"


def _of_profile(name: str, figures: ProfileStatus) -> Iterator[str]:
    yield f"Profile {name}, " + (f"with a budget of {percent(figures.budget)}" if figures.budget else "in paper mode")
    flags = f"  Flagged: {figures.recent_flags:,} of the last {figures.recent_documents:,} documents"
    false_flags = figures.expected_false_flags
    yield flags if false_flags is None else f"{flags}, of which about {false_flags:.1f} are expected to be false"
    if figures.decoy_fpr:
        yield f"  False-positive rate of the first test under decoy keys: {_with_interval(figures.decoy_fpr)}"
    if figures.live_fpr:
        yield f"  False-positive rate on labelled texts: {_with_interval(figures.live_fpr)}"
    if figures.mark is not None:
        yield f"  Mark in logged outputs: a score of {figures.mark:.1f} at 200 tokens"
    held = f"{counted(figures.bag_outputs, 'output')} and {counted(figures.bag_signatures, 'signature')}"
    yield f"  Bag: {held}, {figures.bag_fill:.0%} full"


def _of_worker(worker: WorkerStatus) -> str:
    version = f" (sigstream {worker.version})" if worker.version else ""
    return f"  {worker.name}: {', '.join(worker.roles)}{version}"


def _in_words(found: Status) -> str:
    parts = ["\n".join(_of_problem(problem)) for problem in found.problems] or ["No problems."]
    parts += ["\n".join(_of_profile(name, figures)) for name, figures in found.profiles.items()]
    if workers := list(map(_of_worker, found.workers)):
        parts.append("\n".join(["Workers", *workers]))
    return "\n\n".join(parts)


def status(config: Config, as_json: bool) -> int:
    found = _status(config)
    if as_json:
        print_lines([found])
    else:
        print(harmless(_in_words(found)))
    return 1 if found.problems else 0
