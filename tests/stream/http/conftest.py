import shutil

import pytest

from tests.support.programs import QUIET
from tests.support.texts import KEY


@pytest.fixture(scope="session")
def browser():
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=120_000)
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=shutil.which("chromium") or "chromium", args=QUIET)


@pytest.fixture
def tables(samples):
    profile = {"scheme": "kgw", "toolkit": "markllm", "key": KEY, "tokenizer": str(samples / "tokenizer.json")}
    return {"profiles.default": profile}
