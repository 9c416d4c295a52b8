"""Against torch and transformers themselves, on tiny models that are built here."""

import random

import numpy as np
import pytest

from sigcore import Detector, Document, Profile
from sigcore.detector import engine_of
from sigcore.evaluation.edits import masked_substitution
from sigcore.scoring.entropy import EntropyModel
from sigcore.watermarks.rng.devices import Cpu
from tests.support.texts import flagged, random_texts

KEYS = [654, 400, 836, 123, 340, 443, 597, 160, 57]


@pytest.fixture(scope="module")
def torch():
    return pytest.importorskip("torch", reason="needs the `model` extra")


@pytest.fixture(scope="module")
def transformers(torch):
    import transformers

    return transformers


@pytest.fixture(scope="module")
def model(tiny_model):
    return tiny_model.model


def generated(torch, model, watermark, length=100):
    torch.manual_seed(1)
    prompts = torch.tensor(random_texts(3, 5, seed=0, vocab_size=500)).clamp(2)
    return model.generate(
        prompts, attention_mask=torch.ones_like(prompts), do_sample=True, max_new_tokens=length,
        watermarking_config=watermark,
    )  # fmt: skip


def test_the_cpu_stream_is_torchs(torch):
    for seed, size in ((0, 5), (2**63 + 11, 50_272)):
        expected = torch.randperm(size, generator=torch.Generator().manual_seed(seed))
        assert Cpu().permutation(seed, size).tolist() == expected.tolist()


@pytest.mark.parametrize(("seeding", "width"), [("lefthash", 1), ("selfhash", 3)])
def test_transformers_watermark_is_flagged_with_its_key_and_not_with_another(
    torch, transformers, model, seeding, width
):
    watermark = transformers.WatermarkingConfig(hashing_key=777, bias=3.0, seeding_scheme=seeding, context_width=width)
    texts = generated(torch, model, watermark)
    settings = {
        "scheme": "kgw",
        "toolkit": "transformers",
        "vocab_size": 500,
        "seeding": seeding,
        "context_width": width,
    }
    right, wrong = (Detector(Profile(key=key, bos_token_id=1, **settings)) for key in (777, 778))
    assert flagged(right, texts.tolist()).all()
    assert not flagged(wrong, texts.tolist()).any()

    with_bos = torch.cat([torch.ones(3, 1, dtype=torch.long), texts], dim=1)
    theirs = transformers.WatermarkDetector(model.config, "cpu", watermark)(with_bos, return_dict=True)
    ours = [verdict.baseline for verdict in right.detect_many(with_bos.tolist())]
    assert [(b.scored, b.green) for b in ours] == list(
        zip(theirs.num_tokens_scored, theirs.num_green_tokens, strict=True)
    )


def test_synthid_matches_transformers_g_values(torch, transformers, model):
    watermark = transformers.SynthIDTextWatermarkingConfig(keys=KEYS, ngram_len=5)
    texts = generated(torch, model, watermark)
    texts = torch.cat([texts, texts[:, :20]], dim=1)
    processor = watermark.construct_processor(500, "cpu")
    right, wrong = (Detector(Profile(scheme="synthid", toolkit="transformers", key=k)) for k in (KEYS, [1, 2, 3]))
    evidence = engine_of(right).scorer.usable_evidence([Document(token_ids=text) for text in texts.tolist()])
    assert evidence.values.reshape(3, -1)[:, 4:] == pytest.approx(processor.compute_g_values(texts).double().mean(-1))
    assert evidence.counted.reshape(3, -1)[:, 4:].tolist() == processor.compute_context_repetition_mask(texts).tolist()
    assert flagged(right, texts.tolist()).all()
    assert not flagged(wrong, texts.tolist()).any()


def test_sweet_computes_entropies_in_batches_as_one_text_at_a_time_would(torch, model, samples, tmp_path):
    model.save_pretrained(tmp_path)
    texts = [random_texts(1, length, seed=length, vocab_size=500)[0] for length in (90, 0, 1, 40, 128, 300)]

    def entropies(text):
        with torch.no_grad():
            return torch.distributions.Categorical(logits=model(torch.tensor([text])).logits[0]).entropy()[:-1].tolist()

    found = EntropyModel(str(tmp_path)).entropies([np.array(text, np.int32) for text in texts])
    for text, values in zip(texts, found, strict=True):
        assert np.isfinite(values[1:]).all()
        assert values[1:128] == pytest.approx(entropies(text[:128]) if text else [], abs=1e-4)
    assert found[-1][128:192] == pytest.approx(entropies(texts[-1][64:192])[63:], abs=1e-4)

    settings = {"scheme": "sweet", "toolkit": "markllm", "key": 5, "vocab_size": 500}
    settings["entropy_threshold"] = float(np.median(found[0])) + 1e-3
    computing = Detector(Profile(**settings, model=str(tmp_path), tokenizer=str(samples / "tokenizer.json")))
    given = Detector(Profile(**settings)).detect(Document(token_ids=texts[0], entropies=[0, *entropies(texts[0])]))
    assert computing.detect(texts[0]).baseline == given.baseline
    assert 30 < given.baseline.scored < 60


def test_masked_substitution_replaces_half_of_the_words(torch, transformers, tmp_path):
    words = [first + second for first in "bcdfg" for second in ("an", "or", "ut", "el")]
    vocabulary = {word: number for number, word in enumerate(["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", *words])}
    transformers.BertTokenizer(vocab=vocabulary).save_pretrained(tmp_path)
    torch.manual_seed(0)
    shape = {"hidden_size": 8, "num_hidden_layers": 1, "num_attention_heads": 1, "intermediate_size": 8}
    transformers.BertForMaskedLM(transformers.BertConfig(vocab_size=25, **shape)).save_pretrained(tmp_path)
    edited = masked_substitution(str(tmp_path))(" ".join(words * 2), random.Random(0)).split()
    assert sum(old != new for old, new in zip(words * 2, edited, strict=True)) == 20
    assert set(edited) <= set(words)
