from tests.reference.data import reference
from tests.support.splitting import spaced_texts, split_differently


def test_qwens_ids_are_the_references():
    texts = ["a\n    \nb", "\t(self", *spaced_texts(10_000, seed=0)]
    assert split_differently(reference("outside/qwen-8000-tokenizer.json"), texts) == []
