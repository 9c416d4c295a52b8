"""Fills Numba's cache with the kernels that a worker runs, whichever watermark it is given."""

from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

from sigcore import Detector, Document, Profile, learn
from sigcore.detector import engine_of
from sigcore.watermarks.toolkits import TOOLKITS
from stream.config import load_config
from stream.demo.samples import sample, write_config


def start_every_watermark() -> None:
    for toolkit, schemes in TOOLKITS.items():
        for scheme, device in product(schemes, ("cpu", "cuda")):
            for seeding, variant in [(None, schemes[scheme]), *schemes[scheme].by_seeding.items()]:
                key = [1, 2, 3] if 3 in variant.key_counts else 1
                profile = Profile(
                    scheme=scheme, toolkit=toolkit, seeding=seeding, key=key, vocab_size=1000, device=device
                )
                engine_of(Detector(profile)).warm_up()
            print(toolkit, scheme, device)


def make_whole_lists() -> None:
    """Only a seed that keeps coming back gets one, and ids of over 16 bits have a kernel of their own."""
    one_context = Document(token_ids=[token for follower in range(1, 9) for token in (0, follower)])
    for settings in ({"device": "cpu"}, {"device": "cuda", "gpu": "A100", "exact_colours": True}):
        profile = Profile(scheme="kgw", toolkit="markllm", key=1, vocab_size=128_256, **settings)
        Detector(profile).detect_many([one_context])


def learn_and_detect() -> None:
    watermarked, natural = ([r.document for r in sample(f"news-{kind}")] for kind in ("watermarked", "natural"))
    with TemporaryDirectory() as folder:
        detector = Detector(load_config(write_config(Path(folder))).detector("default").profile)
        engine_of(detector).warm_up()
        detector.use(learn(detector, watermarked[:200], natural))
        detector.detect_many(watermarked[150:250] + natural[:50])


if __name__ == "__main__":
    start_every_watermark()
    make_whole_lists()
    learn_and_detect()
