import weakref

import numpy as np
import pytest

from sigcore.watermarks.rng import mersenne, threefry
from sigcore.watermarks.rng.devices import Cpu, Cuda
from sigcore.watermarks.rng.philox import GPU_THREADS, CudaStream, block
from sigcore.watermarks.rng.token_lists import TokenLists


def test_mersenne_gives_the_known_answer_of_the_cpp_standard_from_the_low_half_of_the_seed():
    assert mersenne.outputs(np.uint64(5489 + 2**40), 10_000)[-1] == 4123659995


def test_a_permutation_is_the_shuffle_that_the_outputs_drive():
    expected = list(range(2000))
    for i, output in enumerate(mersenne.outputs(np.uint64(7), 2000).tolist()):
        partner = i + output % (2000 - i)
        expected[i], expected[partner] = expected[partner], expected[i]
    assert mersenne.permutation(np.uint64(7), 2000).tolist() == expected


def test_uniforms_in_lanes_match_one_generator_at_a_time():
    random = np.random.default_rng(0)
    seeds, indices = random.integers(0, 2**63, 70).astype(np.uint64), random.integers(0, 5000, 70).astype(np.int32)
    indices[:3] = 0, 623, 624
    expected = [(mersenne.outputs(s, int(i) + 1)[-1] & 0xFFFFFF) / 2**24 for s, i in zip(seeds, indices, strict=True)]
    assert mersenne.uniforms(seeds, indices).tolist() == expected


def test_philox_matches_the_known_answer_of_its_authors():
    counter, key = map(np.uint64, (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344)), np.uint64(0x299F31D0A4093822)
    assert block(*counter, key) == (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1)


def test_threefry_matches_the_known_answers_of_its_authors():
    keys = np.array([0, 2**64 - 1, 0x13198A2E_03707344], np.uint64)
    counters = np.array([0, 2**64 - 1, 0x243F6A88_85A308D3], np.uint64)
    assert threefry.blocks(keys, counters).tolist() == [0x6B200159_99BA4EFE, 0x1CB996FC_BB002BE7, 0xC4923A9C_483DF7A0]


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


def test_green_lists_are_freed_without_a_garbage_collection():
    lists = Cpu().green_lists(300, 75, 1 << 20)
    reference = weakref.ref(lists)
    del lists
    assert reference() is None


def test_a_vocabulary_of_262144_allocates_no_more_than_the_cap():
    import tracemalloc

    cap, random = 8 << 20, np.random.default_rng(2)
    seeds, tokens = np.arange(600, dtype=np.uint64).repeat(4), random.integers(0, 262_144, 2400).astype(np.int32)
    expected = Cpu().green_lists(262_144, 131_072, 64 << 20)(seeds, tokens)
    tracemalloc.start()
    found = Cpu().green_lists(262_144, 131_072, cap)(seeds, tokens)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.tolist() == expected.tolist()
    assert peak < cap + (4 << 20) < 600 * 262_144 / 8  # beside the cache, one permutation is being worked on


@pytest.mark.parametrize(("size", "gpu"), [(20_000, "A100"), (32_000, "A100"), (128_256, "T4")])
@pytest.mark.parametrize("gamma", [0.01, 0.25, 0.5])
def test_the_cuda_shortcut_is_right_on_both_sides_of_a_lists_edge(size, gpu, gamma):
    device, green_size = Cuda(GPU_THREADS[gpu]), int(size * gamma)
    ranks = green_size + np.array([-150, -40, -1, 0, 1, 40, 300, 1500])
    seeds = np.arange(2**40, 2**40 + 2 * len(ranks), dtype=np.uint64)
    tokens = np.array([device.permutation(int(seed), size)[ranks[n // 2]] for n, seed in enumerate(seeds)], np.int32)
    assert (
        device.green_lists(size, green_size, 1 << 20)(seeds, tokens).tolist()
        == np.repeat(ranks < green_size, 2).tolist()
    )


@pytest.mark.slow
def test_the_cuda_shortcut_agrees_with_the_exact_path_on_ten_million_tokens():
    fast, exact = (Cuda(GPU_THREADS["A100"], exact).green_lists(32_000, 8000, 64 << 20) for exact in (False, True))
    random = np.random.default_rng(3)
    for _ in range(200):
        seeds = random.choice(random.integers(0, 2**63, 20), 50_000).astype(np.uint64)
        tokens = random.integers(0, 32_000, 50_000).astype(np.int32)
        assert np.array_equal(fast(seeds, tokens), exact(seeds, tokens))


@pytest.mark.parametrize(("size", "green_size"), [(2, 1), (257, 256), (1300, 624), (4096, 1249), (50_000, 12_500)])
def test_a_token_that_is_followed_alone_ends_where_the_permutation_puts_it(size, green_size):
    tokens = np.random.default_rng(4).permutation(size)[:1500].astype(np.int32)
    seeds = np.arange(len(tokens), dtype=np.uint64) % np.uint64(40)
    lists = np.array([np.argsort(Cpu().permutation(seed, size)) < green_size for seed in range(40)])
    found = mersenne.reach_the_front(seeds, tokens, size, *mersenne.divisor_tests(size, green_size))
    assert found.tolist() == lists[seeds, tokens].tolist()


@pytest.mark.parametrize("cache_bytes", [1, 1 << 20])
def test_colours_are_the_same_whether_found_alone_remembered_or_listed(cache_bytes):
    mixed, listed = Cpu().green_lists(300, 75, cache_bytes), TokenLists(300, 75)
    random = np.random.default_rng(5)
    for count in (0, 1, 50, 500, 500, 5000):
        seeds, tokens = (
            (random.zipf(1.3, count) % 300).astype(np.uint64),
            (random.zipf(1.5, count) % 300).astype(np.int32),
        )
        ngrams = np.column_stack([seeds.astype(np.int64), tokens])
        assert mixed.colours(ngrams, seeds).tolist() == listed.colours(ngrams, seeds).tolist()
