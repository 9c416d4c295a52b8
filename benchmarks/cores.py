"""`sigstream detect` on a large file with one core and with two, by the clock: part of make benchmark"""

import filecmp
import json
import os
import subprocess
import sys
import tempfile
import time
from itertools import cycle, islice
from pathlib import Path

from benchmarks.material import recombined
from stream.demo.samples import write_config

LARGE_MODEL = 'device = "cuda"\ngpu = "A100"\nseeding = "selfhash"\n'
# The toolkit, further settings, the vocabulary and the number of records.
CASES = {
    "CPU, 49,152 tokens, one-token context": ("markllm", "", 49_152, 2_000_000),
    "GPU, 128,256 tokens, `selfhash`": ("lm-watermarking", LARGE_MODEL, 128_256, 800_000),
}


def seconds(folder: Path, cores: list[int]) -> float:
    started = time.monotonic()
    with (folder / f"{len(cores)}.out").open("wb") as out:
        command = ["taskset", "-c", ",".join(map(str, cores)), sys.executable, "-m", "stream", "detect", "large.jsonl"]
        subprocess.run(command, cwd=folder, stdout=out, stderr=subprocess.DEVNULL, check=True)
    return time.monotonic() - started


def main() -> None:
    cores, texts = sorted(os.sched_getaffinity(0))[:2], [json.dumps(text) for text in recombined(800_000, seed=1)]
    print("| Profile | Records | A second, one core | A second, two cores | Ratio |\n|---|---|---|---|---|")
    for name, (toolkit, settings, vocab_size, count) in CASES.items():
        with tempfile.TemporaryDirectory() as place:
            config = write_config(folder := Path(place))
            config.write_text(
                config.read_text().replace("markllm", toolkit).replace("49152", str(vocab_size)) + settings
            )
            with (folder / "large.jsonl").open("w") as file:
                file.writelines(f'{{"id":{n},"text":{text}}}\n' for n, text in enumerate(islice(cycle(texts), count)))
            one, two = seconds(folder, cores[:1]), seconds(folder, cores)
            assert filecmp.cmp(folder / "1.out", folder / "2.out", shallow=False), "the outputs differ"
            print(f"| {name} | {count:,} | {count / one:,.0f} | {count / two:,.0f} | {one / two:.2f} |", flush=True)


if __name__ == "__main__":
    main()
