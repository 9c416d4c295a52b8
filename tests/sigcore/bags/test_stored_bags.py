import contextlib
import io
import json
import subprocess
import sys
import zlib
from collections import Counter
from dataclasses import replace
from itertools import product

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sigcore import BagError, Detector, Document, Profile, learn, load_bags, save_bags
from sigcore.bags import container
from sigcore.bags.files import read_bags
from sigcore.bags.older.weights import Weights
from sigcore.bags.storage import Storage
from sigcore.base.packing import FORMAT
from sigcore.detector import engine_of
from sigcore.hosting import Engine, Label, Learner, offline
from sigcore.hosting import stored as storing
from sigcore.log.part import LogPart
from sigcore.recognition.recogniser import Recogniser
from sigcore.signatures.ngram_signature import NgramSignature
from sigcore.storage.array_blob import ArrayBlob
from sigcore.storage.blob import Blob
from stream.backend.bag_opening import BagOpener
from stream.backend.bag_records import Request
from stream.kafka.bag_topic import BagTopic
from tests.support.commands import TOY_PROFILE
from tests.support.texts import DATA, KEY, generate, json_lines, random_texts, sample_texts

FORMAT_1 = DATA / "format-1"


def decode_bags(data, what):
    return read_bags(io.BytesIO(data), what)


def encode_bags(bags):
    container.write(file := io.BytesIO(), bags)
    return file.getvalue()


def assert_verdicts_as_stored(bag):
    assert (len(bag.signatures), [group.retired for group in bag.retired]) == (2, ["retired by hand"])
    detector = Detector(Profile(**TOY_PROFILE), bag)
    for case in json_lines((FORMAT_1 / "verdicts.jsonl").read_text()):
        verdict = detector.detect(case["token_ids"])
        assert (verdict.stage, verdict.watermarked, verdict.calibrated) == (case["stage"], case["watermarked"], True)
        assert verdict.score == pytest.approx(case["score"])


def test_a_bag_file_of_format_1_opens_whole():
    assert_verdicts_as_stored(load_bags(FORMAT_1 / "toy.bag")["default"])


def test_a_bag_of_format_1_can_be_saved_again_and_extended():
    old, detector = load_bags(FORMAT_1 / "toy.bag")["default"], Detector(Profile(**TOY_PROFILE))
    assert_verdicts_as_stored(decode_bags(encode_bags({"": old}), "again")[""])
    new = generate(detector, 5, 150, seed=1, strength=0.1)
    detector.use(old.importing(learn(detector, new, random_texts(250, 150, seed=2))))
    assert [(v.watermarked, v.source.id) for v in detector.detect_many(new)] == [(True, n) for n in range(5)]
    cases = [case for case in json_lines((FORMAT_1 / "verdicts.jsonl").read_text()) if case["stage"] == "signature"]
    assert {(v.watermarked, v.source) for v in detector.detect_many([c["token_ids"] for c in cases])} == {(True, None)}


def test_a_bag_file_that_is_cut_short_is_refused(news_bag):
    whole = encode_bags({"default": news_bag})
    assert whole.startswith(b'{"format":%d,' % FORMAT)
    for end in (100, len(whole) // 2, len(whole) - 4):
        with pytest.raises(BagError, match="corrupt"):
            decode_bags(whole[:end], "the bag")


def test_a_signature_with_any_byte_changed_is_refused_or_safe_to_use():
    detector = Detector(Profile(**TOY_PROFILE))
    texts = random_texts(3, 300, seed=0)
    evidence = engine_of(detector).scorer.usable_evidence([Document(token_ids=text) for text in texts])
    (group,) = learn(detector, texts, []).groups
    data = bytes(group.signature.blob.data)
    refused = 0
    for at, value in product(range(4, 520), (0, 1, 255)):
        stored = ArrayBlob(Blob(data[:at] + bytes([value]) + data[at + 1 :]))
        log = (LogPart(stored, group.log[0].outline),)
        damaged = replace(group, log=log, signature=replace(group.signature, stored=stored))
        try:
            sources = Recogniser([damaged], (), None, Storage.temporary().pool).sources(evidence, 1.0)
            assert sources.rows["number"].max(initial=0) < 3
        except BagError:
            refused += 1
    assert 1000 < refused < 1540


def test_a_signatures_topic_of_format_1_opens_whole():
    bag_topic = BagTopic(["default"])
    for key, value in msgspec.json.decode((FORMAT_1 / "topic.json").read_bytes(), type=list[tuple[str, bytes | None]]):
        bag_topic.apply(key.encode(), value)
    (bag, bookmark), refusal, _ = BagOpener().current(bag_topic, Engine(Profile(**TOY_PROFILE)))
    held = Counter(storing.origins_held(bookmark.checkpoint).values())
    assert (refusal, bookmark.through, held[True], held[False]) == (None, {0: 285}, 5, 250)
    (request,) = bag_topic.requests(f"default/{bag.binding.salt}/").values()
    assert msgspec.json.decode(request, type=Request).action == "restore"
    assert_verdicts_as_stored(bag)


def test_a_saved_bag_gives_the_same_verdicts_is_private_and_holds_no_key(detector, news_bag, tmp_path):
    save_bags(path := tmp_path / "news.bag", {"default": news_bag})
    texts = sample_texts("news-watermarked")[900:1100]
    detector.use(news_bag)
    before = detector.detect_many(texts)
    detector.use(load_bags(path)["default"])
    assert detector.detect_many(texts) == before
    assert (path.stat().st_mode & 0o777, [file.name for file in tmp_path.iterdir()]) == (0o600, ["news.bag"])
    assert str(KEY) not in path.read_text("latin-1") + repr(news_bag) + repr(detector.profile)


def test_the_fingerprint_is_salted_and_stretched(detector, news_bag):
    import hashlib

    binding = news_bag.binding
    costly = hashlib.scrypt(str(KEY).encode(), salt=binding.salt.encode(), n=2**15, r=8, p=1, maxmem=2**26, dklen=16)
    assert binding.fingerprint == costly.hex() != learn(detector, [], []).binding.fingerprint


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"key": KEY + 1}, "another key"), ({"scheme": "unigram"}, "scheme = 'kgw'"), ({"gamma": 0.25}, "gamma = 0.5")],
)
def test_a_bag_is_refused_for_another_watermark(profile, news_bag, change, cause):
    with pytest.raises(BagError, match=cause):
        Detector(replace(profile, **change), news_bag)


def test_a_bag_is_refused_for_another_tokenizer(profile, news_bag, samples, tmp_path):
    tokenizer = json.loads((samples / "tokenizer.json").read_text())
    vocabulary = tokenizer["model"]["vocab"]
    vocabulary["a"], vocabulary["b"] = vocabulary["b"], vocabulary["a"]
    (tmp_path / "tokenizer.json").write_text(json.dumps(tokenizer))
    with pytest.raises(BagError, match="another tokenizer"):
        Detector(replace(profile, tokenizer=str(tmp_path)), news_bag)


def test_a_newer_format_and_a_damaged_blob_are_refused():
    stored = json.loads((FORMAT_1 / "toy.bag").read_text())
    with pytest.raises(BagError, match=f"format {FORMAT + 1}, newer"):
        decode_bags(json.dumps({"format": FORMAT + 1, "bags": 7}).encode(), "the bag")
    stored["blobs"] = dict.fromkeys(stored["blobs"], "AAAA")
    with pytest.raises(BagError, match="is corrupt"):
        decode_bags(json.dumps(stored).encode(), "the bag")


def places(value, path=()):
    yield path
    for step in value if isinstance(value, dict) else range(min(len(value), 3)) if isinstance(value, list) else ():
        yield from places(value[step], (*path, step))


def test_a_bag_with_any_value_changed_is_refused_or_gives_finite_verdicts():
    text, detector = (FORMAT_1 / "toy.bag").read_text(), Detector(Profile(**TOY_PROFILE))
    odd = st.sampled_from([None, -1, 0, 2, 2**31, 2**70, 1e308, -1e6, "", "é", [], {}, [[]], True])

    @settings(max_examples=400)
    @given(st.sampled_from(list(places(json.loads(text)))[1:]), odd)
    def check(path, value):
        stored = target = json.loads(text)
        for step in path[:-1]:
            target = target[step]
        target[path[-1]] = value
        with contextlib.suppress(BagError):
            for bag in decode_bags(json.dumps(stored).encode(), "the bag").values():
                detector.use(bag)
                verdict = detector.detect(range(100))
                assert abs(verdict.score) + abs(verdict.threshold) < float("inf")
                assert decode_bags(encode_bags({"": bag}), "again")[""].version == bag.version

    check()


@given(st.integers(-1, 9), st.binary(max_size=16), st.binary(max_size=48), st.binary(max_size=20))
def test_arbitrary_blobs_are_refused_or_consistent(order, first, second, noise):
    fields = {"order": order, "passage_sizes": first, "ngrams": second, "hashes": second, "weights": first}
    for blob in (zlib.compress(msgspec.msgpack.encode(fields)), zlib.compress(noise), noise):
        with contextlib.suppress(BagError):
            _, hashes, offsets = NgramSignature(packed=Blob(blob), report=None).hashed
            assert len(hashes) == offsets[-1]
        with contextlib.suppress(BagError):
            assert Weights(Blob(blob)).table[2].max() <= 1


def test_the_library_stands_alone():
    outside = {"stream", "kafka", "faust", "prometheus_client", "torch", "river"}
    script = f"import sys, sigcore; print(*{outside} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "\n"


def test_the_sample_of_format_4_has_all_that_a_learner_needs():
    bag = load_bags(DATA / "format-4" / "toy.bag")["default"]
    scorer = Engine(Profile(**TOY_PROFILE)).scorer
    learner = Learner(scorer, "default", bag, streaming=False)
    logged = [case for case in json_lines((DATA / "format-4" / "verdicts.jsonl").read_text()) if "logged_as" in case]
    evidence = scorer.usable_evidence([Document(token_ids=case["token_ids"]) for case in logged], logged=True)
    taken = offline.feed(learner, evidence, [Label(True, case["logged_as"]) for case in logged])
    assert (taken.repeats, learner.held) == (len(logged), (2, 256))

    verdicts = Detector(scorer.profile, offline.conclude(learner)).detect_many([case["token_ids"] for case in logged])
    assert [case["watermarked"] for case in logged[-2:]] == [False, False]
    assert [verdict.watermarked for verdict in verdicts[-2:]] == [True, True]
