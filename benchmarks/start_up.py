"""The first `sigstream detect` on one document, and later ones: python -m benchmarks.start_up [CONFIG...]

The first run finds no compiled kernels. Without a configuration, it takes the profile of the samples, and
also times the commands that use a bag.
"""

import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from stream.demo.run import export_samples
from stream.demo.samples import sample, write_config

LATER_RUNS = 9


def _children_cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def detect_seconds(config: Path, document: Path, kernels: Path, bytecode: Path) -> float:
    environment = os.environ | {"NUMBA_CACHE_DIR": str(kernels), "PYTHONPYCACHEPREFIX": str(bytecode)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command = [sys.executable, "-m", "stream", "detect", "--config", config, document]
    before = _children_cpu_seconds()
    subprocess.run(command, env=environment, capture_output=True, check=True)
    return _children_cpu_seconds() - before


def print_row(name: str, config: Path, document: Path) -> None:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        bytecode = folder / "bytecode"
        without_bytecode = detect_seconds(config, document, folder / "discarded", bytecode)
        first = detect_seconds(config, document, folder / "kernels", bytecode)
        later = [detect_seconds(config, document, folder / "kernels", bytecode) for _ in range(LATER_RUNS)]
    print(f"| {name} | {without_bytecode:.1f} | {first:.1f} | {statistics.median(later):.2f} |", flush=True)


def clock_seconds(folder: Path, kernels: Path, arguments: str) -> float:
    environment = os.environ | {"NUMBA_CACHE_DIR": str(kernels)}
    started = time.monotonic()
    command = [sys.executable, "-m", "stream", *arguments.split()]
    subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
    return time.monotonic() - started


def print_commands_with_a_bag() -> None:
    print("Seconds by the clock, on all cores.\n\n| Command | First run | Second run |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        export_samples(folder)
        commands = ("learn --out samples.bag labelled.jsonl", "detect --bag samples.bag edited.txt", "demo")
        for number, arguments in enumerate(commands):
            first, second = (clock_seconds(folder, folder / f"kernels-{number}", arguments) for _ in range(2))
            print(f"| {arguments} | {first:.1f} | {second:.1f} |", flush=True)
    print()


def main() -> None:
    if not sys.argv[1:]:
        print_commands_with_a_bag()
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as temporary:
        document = Path(temporary) / "document.jsonl"
        document.write_text(json.dumps({"text": sample("news-watermarked")[0].document.text}))
        print("CPU seconds. pip normally compiles Python's bytecode as it installs.\n")
        print("| Profile | First run, without bytecode | First run | Later runs, median |\n|---|---|---|---|")
        for config in map(Path, sys.argv[1:]):
            print_row(config.name, config, document)
        if not sys.argv[1:]:
            print_row("The samples'", write_config(Path(temporary)), document)


if __name__ == "__main__":
    main()
