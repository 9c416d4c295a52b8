import os
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from tests.support.texts import ROOT, sample_texts, smollm_profile

settings.register_profile(
    "quick", derandomize=True, max_examples=100, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")

# Each starts workers or imports PyTorch.
SLOW_FIXTURES = {"site", "tiny_model", "torch"}


def pytest_addoption(parser):
    parser.addoption("--broker", choices=("embedded", "kafka"), default="embedded", help="for the streaming tests")
    parser.addoption("--chaos-rounds", type=int, default=20, help="how many faults the chaos run has")
    parser.addoption("--quick", action="store_true", help="leave out the slow tests")


def is_slow(item):
    return (
        item.get_closest_marker("slow") is not None
        or item.path.is_relative_to(ROOT / "tests" / "service")
        or not SLOW_FIXTURES.isdisjoint(item.fixturenames)
    )


def pytest_collection_modifyitems(config, items):
    # Not `-m "not slow"`, which would replace the `-m` of pyproject.toml.
    if config.getoption("quick"):
        config.hook.pytest_deselected(items=[item for item in items if is_slow(item)])
        items[:] = [item for item in items if not is_slow(item)]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"nothing may be skipped in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def postgres(tmp_path_factory):
    from tests.support.postgres import Postgres

    with Postgres(tmp_path_factory.mktemp("postgres")) as server:
        yield server.start()


@pytest.fixture(scope="session")
def samples(tmp_path_factory):
    """A folder with the sample configuration, its tokenizer, labelled.jsonl and held-out.jsonl."""
    from stream.demo.run import export_samples

    folder = tmp_path_factory.mktemp("samples")
    export_samples(folder)
    return folder


@pytest.fixture(scope="session")
def profile(samples):
    return smollm_profile(samples)


@pytest.fixture(scope="session")
def shared_detector(profile):
    from sigcore import Detector

    return Detector(profile)


@pytest.fixture
def detector(shared_detector):
    """Has no bag, but keeps its green lists from test to test."""
    yield shared_detector
    shared_detector.use(None)


@pytest.fixture(scope="session")
def news_bag(shared_detector):
    """Learned from the first 1,000 watermarked news texts and the first 400 natural ones."""
    from sigcore import learn

    return learn(shared_detector, sample_texts("news-watermarked")[:1000], sample_texts("news-natural")[:400])


@pytest.fixture(scope="session")
def tiny_model(tmp_path_factory):
    """A GPT-2 of 500 tokens with random weights, large enough that it is sure of some tokens and not of others."""
    torch = pytest.importorskip("torch", reason="needs the `model` extra")
    import transformers

    torch.set_num_threads(1)
    torch.manual_seed(0)
    shape = {"n_embd": 16, "n_layer": 1, "n_head": 2, "n_positions": 128, "initializer_range": 1.0}
    config = transformers.GPT2Config(vocab_size=500, bos_token_id=1, eos_token_id=None, pad_token_id=0, **shape)
    model, folder = transformers.GPT2LMHeadModel(config).eval(), tmp_path_factory.mktemp("model")
    model.save_pretrained(folder)
    return SimpleNamespace(model=model, folder=folder)
