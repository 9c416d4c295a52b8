"""sigstream beside the toolkits' own detectors, on one core and the same texts: make benchmark"""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.material import bag_of_16, cpu_seconds, memory_mib, recombined, texts_of
from sigcore import Detector, Document
from sigcore.detector import engine_of
from stream.config import load_config
from stream.demo.samples import write_config

# Each with the settings that differ from its toolkit's defaults.
PEERS = {
    "markllm kgw": {},
    "transformers kgw": {"gamma": 0.5},
    "markllm sweet": {},
    "markllm unigram": {},
    "markllm exp": {},
    "vllm exp": {},
    "textseal exp": {},
    "transformers synthid": {"key": range(30)},
    "synthid-text synthid": {"key": range(30), "seeding": "table"},
    "textseal synthid": {"seeding": "consecutive"},
}
MEASURED = 1000


def profile_in(folder):
    return load_config(folder / "sigstream.toml").detector("default").profile


def measure(folder, name):
    """In a process of its own. Cold: empty caches. Warm: after other texts, so no text is ever judged twice."""
    toolkit, scheme = name.split()
    profile = replace(profile_in(folder), toolkit=toolkit, scheme=scheme, **PEERS[name])
    records = json.loads((folder / "records.json").read_text())
    documents = [Document(r["text"], entropies=r["entropies"] if scheme == "sweet" else None) for r in records]
    Detector(profile).detect_many(documents[-200:])  # loads the kernels
    detector, verdicts = Detector(profile), []
    engine_of(detector).scorer.tokenizer.speed_up()  # start-up is not timed, for the peers either
    cold = cpu_seconds(lambda: verdicts.extend(detector.detect_many(documents[:MEASURED])))
    detector = Detector(profile)
    scorer = engine_of(detector).scorer
    for start in range(0, 49152, 1024):  # a service that has run for a while has met every token
        scorer.evidence([Document(token_ids=range(start, start + 1024), entropies=[9.0] * 1024)])
    detector.detect_many(documents[MEASURED:])
    warm = cpu_seconds(detector.detect_many, documents[:MEASURED])
    figure = "p_value" if name == "markllm exp" else "mean" if scheme in ("exp", "synthid") else "z"
    scores = [getattr(verdict.baseline, figure) for verdict in verdicts]
    mib = memory_mib()
    return {"cold": MEASURED / cold, "warm": MEASURED / warm, "scores": scores, "mib": mib}


def apart(*command):
    return json.loads(subprocess.check_output([*map(str, command)]).splitlines()[-1])


def compare(folder, peer_python):
    print("| Documents a second | Peer | Cold | Warm | Cold ratio | Warm ratio | Peak MiB, peer and ours | Agree |")
    print("|---|---|---|---|---|---|---|---|")
    for name in PEERS:
        ours = apart(sys.executable, "-m", __spec__.name, "--measure", folder, name)
        peer = apart(peer_python, "-P", Path(__file__).with_name("peers.py"), folder, name)
        shared = min(len(peer["scores"]), MEASURED)
        np.testing.assert_allclose(ours["scores"][:shared], peer["scores"][:shared], atol=1e-6, err_msg=name)
        cells = [ours["cold"], ours["warm"], ours["cold"] / peer["rate"], ours["warm"] / peer["rate"]]
        figures = " | ".join(f"{cell:,.0f}" for cell in cells)
        print(f"| {name} | {peer['rate']:.1f} | {figures} | {peer['mib']:.0f}, {ours['mib']:.0f} | {shared} texts |")


def scaling(folder):
    profile = profile_in(folder)
    bare, full = Detector(profile), Detector(profile, bag_of_16(profile))
    texts = texts_of("news-watermarked", "news-natural")[:1900]
    long = ["".join(texts[start : start + 10]) for start in range(0, len(texts), 10)]
    ratios = []
    for seed in range(8):
        fresh = recombined(2000, seed=100 + seed)
        without, within = (cpu_seconds(detector.detect_many, fresh) for detector in (bare, full))
        ratios.append(
            (within / without, 10 * cpu_seconds(full.detect_many, long) / cpu_seconds(full.detect_many, texts))
        )
    with_bag, longer = np.median(ratios[3:], axis=0)
    print(f"\nA bag of 16 ({full.bag.size:,} tokens) against none: {with_bag:.2f} x the time")
    print(f"A document 10 times as long: {longer:.1f} x the time")


def start_up(folder):
    (folder / "one.txt").write_text(texts_of("news-natural")[0])
    for arguments in (["--help"], ["detect", "one.txt"]):
        times = []
        for _ in range(5):
            started = time.monotonic()
            subprocess.run(
                [Path(sys.executable).with_name("sigstream"), *arguments], cwd=folder, capture_output=True, check=True
            )
            times.append(time.monotonic() - started)
        print(f"sigstream {arguments[0]}: {np.median(times):.2f} s")


def main():
    if sys.argv[1] == "--measure":
        print(json.dumps(measure(Path(sys.argv[2]), sys.argv[3])))
    else:
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        with tempfile.TemporaryDirectory() as name:
            folder, texts = Path(name), texts_of("news-watermarked", "news-natural", "code-watermarked")
            lengths = np.diff(load_config(write_config(folder)).detector("default").scorer.tokenizer.encode(texts)[1])
            entropies = (np.random.default_rng(0).exponential(1.5, length).tolist() for length in lengths)
            records = [{"text": text, "entropies": values} for text, values in zip(texts, entropies, strict=True)]
            (folder / "records.json").write_text(json.dumps(records))
            compare(folder, sys.argv[1])
            scaling(folder)
            start_up(folder)


if __name__ == "__main__":
    main()
