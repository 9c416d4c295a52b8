"""Times the other detectors, text in and score out. Runs in their own environment, which lacks sigstream.

Arguments: the folder that benchmarks.detection prepared, and one peer's name. Prints one JSON object.
"""

import importlib
import json
import resource
import sys
import time
import types
from importlib.util import find_spec
from pathlib import Path

import torch
import transformers

KEY, VOCAB_SIZE, SECONDS = 15485863, 49152, 6
SYNTHID = {"ngram_len": 5, "keys": list(range(30)), "device": "cpu"}
SYNTHID |= {"sampling_table_size": 65536, "sampling_table_seed": 0, "context_history_size": 1024}


class Unused(types.ModuleType):
    """In the place of a module that only generation needs. Every name in it is an empty class."""

    def __getattr__(self, name):
        if name.startswith("__"):
            raise AttributeError(name)
        return type(name, (), {})


def without_start_up(*packages):
    """These packages import all that they hold, some of it with large downloads; only a detector is wanted."""
    for name in packages:
        root, *folders = name.split(".")
        home = sys.modules[root].__path__ if root in sys.modules else find_spec(root).submodule_search_locations
        sys.modules[name] = package = types.ModuleType(name)
        package.__path__ = [str(Path(home[0], *folders))]


def markllm_detector(name, folder, tokenizer, **settings):
    without_start_up("markllm.watermark")
    from markllm.utils.transformers_config import TransformersConfig

    settings = {"algorithm_name": name, "hash_key": KEY, "gamma": 0.5, "delta": 0.5, "z_threshold": 4} | settings
    (folder / "peer.json").write_text(json.dumps(settings))
    algorithm = getattr(importlib.import_module(f"markllm.watermark.{name.lower()}.{name.lower()}"), name)
    return algorithm(str(folder / "peer.json"), TransformersConfig(None, tokenizer, VOCAB_SIZE, "cpu"))


def synthid_detector(toolkit):
    if toolkit == "transformers":
        processor = transformers.SynthIDTextWatermarkLogitsProcessor(**SYNTHID)
    else:
        from synthid_text.logits_processing import SynthIDLogitsProcessor

        processor = SynthIDLogitsProcessor(**SYNTHID, temperature=1.0, top_k=40)

    def mean_score(ids):
        return float(processor.compute_g_values(ids)[processor.compute_context_repetition_mask(ids)].double().mean())

    return mean_score


def vllm_detector():
    without_start_up("vllm", "vllm.v1.watermarking")
    for name in ("vllm.config.watermarking", "vllm.v1.watermarking.watermarker"):  # these need a GPU's libraries
        sys.modules[name] = Unused(name)
    from vllm.v1.watermarking.gumbel import GumbelWatermarkDetector

    return GumbelWatermarkDetector(KEY)


def textseal_detector(scheme, tokenizer):
    without_start_up("textseal", "textseal.posthoc")
    from textseal.common.watermark import WatermarkConfig
    from textseal.posthoc.detector import build_detector

    kind, method, layers = ("gumbelmax", "uniform", 1) if scheme == "exp" else ("synthid", "binary", 30)
    # Its detector skips one token more than it needs to, so it is given one more.
    padded = types.SimpleNamespace(encode=lambda text, **_: [0, *tokenizer.encode(text, add_special_tokens=False)])
    detector = build_detector(padded, WatermarkConfig(secret_key=KEY, ngram=1, watermark_type=kind, method=method))

    def mean_score(text):
        (scores,) = detector.get_scores_by_t([text], "v2" if scheme == "exp" else "v1", seen_windows=set())
        return sum(scores) / len(scores) / layers

    return mean_score


def build(peer, folder):
    """A function from a record to its z-score; for MarkLLM's EXP its p-value, and for the others' the mean."""
    tokenizer = transformers.PreTrainedTokenizerFast(tokenizer_file=str(folder / "tokenizer.json"))

    def encoded(record):
        return tokenizer(record["text"], return_tensors="pt", add_special_tokens=False)["input_ids"]

    toolkit, scheme = peer.split()
    if toolkit == "textseal":
        textseal = textseal_detector(scheme, tokenizer)
        return lambda record: textseal(record["text"])
    if scheme == "synthid":
        synthid = synthid_detector(toolkit)
        return lambda record: synthid(encoded(record))
    if toolkit == "vllm":
        vllm = vllm_detector()
        return lambda record: (found := vllm.detect(encoded(record)[0].tolist())).score / found.num_scored_tokens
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
