"""Times the other detectors, text in and score out. Runs in their own environment, which lacks sigstream.

Arguments: the folder that benchmarks.detection prepared, and one peer's name. Prints one JSON object.
"""

import importlib
import json
import resource
import sys
import time
import types
from pathlib import Path

import markllm
import torch
import transformers

KEY, VOCAB_SIZE, SECONDS = 15485863, 49152, 6


def markllm_detector(name, folder, tokenizer, **settings):
    # The package imports all its algorithms, some with large downloads; only one is wanted.
    package = types.ModuleType("markllm.watermark")
    package.__path__ = [str(Path(markllm.__path__[0], "watermark"))]
    sys.modules["markllm.watermark"] = package
    from markllm.utils.transformers_config import TransformersConfig

    settings = {"algorithm_name": name, "hash_key": KEY, "gamma": 0.5, "delta": 0.5, "z_threshold": 4} | settings
    (folder / "peer.json").write_text(json.dumps(settings))
    algorithm = getattr(importlib.import_module(f"markllm.watermark.{name.lower()}.{name.lower()}"), name)
    return algorithm(str(folder / "peer.json"), TransformersConfig(None, tokenizer, VOCAB_SIZE, "cpu"))


def build(peer, folder):
    """A function from a record to its z-score, or for EXP its p-value."""
    tokenizer = transformers.PreTrainedTokenizerFast(tokenizer_file=str(folder / "tokenizer.json"))

    def encoded(record):
        return tokenizer(record["text"], return_tensors="pt", add_special_tokens=False)["input_ids"]

    if peer == "transformers kgw":
        model = transformers.GPT2Config(vocab_size=VOCAB_SIZE, bos_token_id=1, eos_token_id=2)
        detector = transformers.WatermarkDetector(model, "cpu", transformers.WatermarkingConfig(0.5, hashing_key=KEY))
        return lambda record: float(detector(encoded(record), return_dict=True).z_score[0])
    if peer == "markllm sweet":
        sweet = markllm_detector("SWEET", folder, tokenizer, prefix_length=1, entropy_threshold=0.9)
        return lambda record: sweet.utils.score_sequence(encoded(record)[0], record["entropies"])[0]
    name, settings = {
        "markllm kgw": ("KGW", {"prefix_length": 1, "f_scheme": "time", "window_scheme": "left"}),
        "markllm unigram": ("Unigram", {}),
        "markllm exp": ("EXP", {"prefix_length": 4, "threshold": 1e-4, "sequence_length": 200, "top_k": 0}),
    }[peer]
    detector = markllm_detector(name, folder, tokenizer, **settings)
    return lambda record: float(detector.detect_watermark(record["text"])["score"])


def main():
    torch.set_num_threads(1)
    folder = Path(sys.argv[1])
    score, records = build(sys.argv[2], folder), json.loads((folder / "records.json").read_text())
    score(records[-1])
    scores, started = [], time.process_time()
    while time.process_time() - started < SECONDS and len(scores) < len(records):
        scores.append(score(records[len(scores)]))
    rate = len(scores) / (time.process_time() - started)
    print(
        json.dumps({"rate": rate, "scores": scores, "mib": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024})
    )


if __name__ == "__main__":
    main()
