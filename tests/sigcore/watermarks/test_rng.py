import numpy as np
import pytest

from sigcore.watermarks.rng import mersenne
from sigcore.watermarks.rng.devices import Cpu, Cuda
from sigcore.watermarks.rng.philox import GPU_THREADS, CudaStream, block


def test_mersenne_matches_numpys_legacy_generator():
    expected = np.random.RandomState(5489).randint(0, 2**32, 2000, np.uint32)
    assert mersenne.outputs(np.uint64(5489 + 2**40), 2000).tolist() == expected.tolist()


def test_uniforms_in_lanes_match_one_generator_at_a_time():
    random = np.random.default_rng(0)
    seeds, indices = random.integers(0, 2**63, 70).astype(np.uint64), random.integers(0, 5000, 70).astype(np.int32)
    indices[:3] = 0, 623, 624
    expected = [(mersenne.outputs(s, int(i) + 1)[-1] & 0xFFFFFF) / 2**24 for s, i in zip(seeds, indices, strict=True)]
    assert mersenne.uniforms(seeds, indices).tolist() == expected


def test_philox_matches_the_known_answer_of_its_authors():
    counter, key = map(np.uint64, (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344)), np.uint64(0x299F31D0A4093822)
    assert block(*counter, key) == (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1)


@pytest.mark.parametrize("size", [257, 20_000, 32_000, 70_001])
@pytest.mark.parametrize("device", [Cpu(), Cuda(GPU_THREADS["T4"])], ids=["cpu", "cuda"])
def test_green_lists_are_the_front_of_the_permutation_even_when_the_cache_overflows(device, size):
    is_green, random = device.green_lists(size, size // 4, cache_bytes=1), np.random.default_rng(1)
    lists = np.array([np.argsort(device.permutation(seed, size)) < size // 4 for seed in range(11)])
    for _ in range(4):
        seeds, tokens = random.integers(0, 11, 400), random.integers(0, size, 400).astype(np.int32)
        assert is_green(seeds.astype(np.uint64), tokens).tolist() == lists[seeds, tokens].tolist()


def test_the_gpu_model_matters_only_beyond_its_threads():
    small, large = (CudaStream(50_000, GPU_THREADS[gpu]).sort_keys(np.uint64(3)) for gpu in ("T4", "A100"))
    assert (small == large).tolist() == [True] * 40_960 + [False] * 9_040


def test_a_vocabulary_of_262144_allocates_no_more_than_the_cap():
    import tracemalloc

    cap, random = 8 << 20, np.random.default_rng(2)
    seeds, tokens = np.arange(600, dtype=np.uint64), random.integers(0, 262_144, 600).astype(np.int32)
    expected = Cpu().green_lists(262_144, 131_072, 64 << 20)(seeds, tokens)
    tracemalloc.start()
    found = Cpu().green_lists(262_144, 131_072, cap)(seeds, tokens)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.tolist() == expected.tolist()
    assert peak < cap + (4 << 20) < 600 * 262_144 / 8  # beside the cache, one permutation is being worked on
