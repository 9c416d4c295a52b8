"""Generates a labelled corpus with a causal language model and a watermarking toolkit's own code.

Writes watermarked.jsonl, plain.jsonl (the same model and prompts, unmarked), tokenizer.json and a sigstream.toml that
detects the mark. The key comes from SIGSTREAM_KEY: an integer, or for SynthID-Text several, separated by commas.
The defaults are the weak setting of the published method.
"""

import argparse
import importlib
import importlib.util
import json
import os
import random
import re
import sys
import sysconfig
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from pydoc_data.topics import topics
from types import ModuleType, SimpleNamespace
from typing import Any

import torch
import transformers
from torch import Tensor

Processor = Callable[[Tensor, Tensor], Tensor]

KEY_VARIABLE = "SIGSTREAM_KEY"
SCHEMES = {"transformers": ("kgw", "synthid"), "markllm": ("kgw", "unigram", "sweet", "exp")}
SEEDINGS = {"transformers": ("lefthash", "selfhash"), "markllm": ("time", "additive", "skip", "min")}
OUTPUTS = ("watermarked.jsonl", "plain.jsonl", "tokenizer.json", "sigstream.toml")


class UsageError(Exception):
    pass


def read_keys(scheme: str) -> list[int]:
    try:
        keys = [int(part, 0) for part in os.environ.get(KEY_VARIABLE, "").split(",")]
    except ValueError:  # its message would quote the key
        keys = []
    if not keys or (len(keys) > 1 and scheme != "synthid") or not all(0 < key < 2**63 for key in keys):
        wanted = "integers, separated by commas," if scheme == "synthid" else "an integer"
        raise UsageError(f"set {KEY_VARIABLE} to {wanted} between 1 and 2**63 - 1")
    return keys


def passages(kind: str, path: Path | None) -> list[str]:
    if kind == "code":
        files = [path] if path else sorted(Path(sysconfig.get_path("stdlib")).glob("*.py"))
        sources = [file.read_text("utf-8") for file in files]
        return [part for source in sources for part in re.split(r"(?m)^(?=def |class )", source)[1:]]
    if path:
        return path.read_text("utf-8").splitlines()
    paragraphs = [paragraph.strip() for topic in topics.values() for paragraph in topic.split("\n\n")]
    # Sentences only: the topics also hold headings, tables, grammar rules and examples.
    prose = " ".join(text for text in paragraphs if text[:1].isupper() and text.endswith((".", ":")))
    # A passage starts at every sentence, as there are too few long paragraphs for one group of texts.
    sentences = re.split(r"(?<=\.) (?=[A-Z])", " ".join(prose.split()))
    return [" ".join(sentences[first : first + 8]) for first in range(len(sentences))]


def choose_prompts(options: argparse.Namespace, tokenizer: Any) -> Tensor:
    """All of one length, so that a batch needs no padding, and distinct, as EXP continues equal prompts equally."""
    texts = passages(options.kind, options.prompts)
    random.Random(options.seed).shuffle(texts)
    start = [token for token in tokenizer.encode("a")[:1] if token == tokenizer.bos_token_id]
    prompts: dict[tuple[int, ...], None] = {}
    for text in texts:
        ids = tokenizer.encode(text, add_special_tokens=False, verbose=False)
        if len(ids) >= options.prompt_tokens:
            prompts[(*start, *ids[: options.prompt_tokens])] = None
        if len(prompts) == options.count:
            return torch.tensor(list(prompts))
    raise UsageError(
        f"found only {len(prompts)} distinct prompts of {options.prompt_tokens} tokens: "
        "lower --count or --prompt-tokens, or give more --prompts"
    )


def markllm_module(scheme: str) -> ModuleType:
    spec = importlib.util.find_spec("markllm")
    if spec is None or not spec.submodule_search_locations:
        raise UsageError("--toolkit markllm needs that package: pip install --no-deps markllm")
    # The package imports all its algorithms, with their dependencies; only one is wanted.
    package = ModuleType("markllm.watermark")
    package.__path__ = [str(Path(folder, "watermark")) for folder in spec.submodule_search_locations]
    sys.modules.setdefault(package.__name__, package)
    return importlib.import_module(f"markllm.watermark.{scheme}.{scheme}")


def exp_processor(utils: Any) -> Processor:
    """MarkLLM's EXP has a sampler but no logits processor. This one leaves only the sampler's choice."""

    def choose(ids: Tensor, scores: Tensor) -> Tensor:
        forced = torch.full_like(scores, -torch.inf)
        for row, (context, probabilities) in enumerate(zip(ids.cpu(), scores.softmax(-1).cpu(), strict=True)):
            utils.seed_rng(context)
            uniforms = torch.rand(len(probabilities), generator=utils.rng)
            forced[row, int(utils.exp_sampling(probabilities[None], uniforms))] = 0
        return forced

    return choose


def markllm_processor(options: argparse.Namespace, key: int, vocab_size: int) -> Processor:
    if options.scheme in ("sweet", "exp") and key * (vocab_size - 1) >= 2**64:
        raise UsageError(f"MarkLLM's {options.scheme} needs a {KEY_VARIABLE} below {2**64 // vocab_size} on this model")
    module = markllm_module(options.scheme)
    # MarkLLM's own configuration classes read a file, and the key must not be written to one.
    config = SimpleNamespace(
        hash_key=key,
        vocab_size=vocab_size,
        device=options.device,
        gamma=options.gamma,
        delta=options.delta,
        prefix_length=options.context_width,
        f_scheme=options.seeding,
        window_scheme="left",
        entropy_threshold=options.entropy_threshold,
        top_k=0,  # EXP gets scores that are already cut
    )
    name = "Unigram" if options.scheme == "unigram" else options.scheme.upper()
    utils = getattr(module, f"{name}Utils")(config)
    return exp_processor(utils) if name == "EXP" else getattr(module, f"{name}LogitsProcessor")(config, utils)


def toolkit_processor(options: argparse.Namespace, keys: list[int], vocab_size: int) -> Processor:
    if options.toolkit == "markllm":
        return markllm_processor(options, keys[0], vocab_size)
    if options.scheme == "synthid":
        config = transformers.SynthIDTextWatermarkingConfig(ngram_len=options.context_width + 1, keys=keys)
    else:
        config = transformers.WatermarkingConfig(
            greenlist_ratio=options.gamma,
            bias=options.delta,
            hashing_key=keys[0],
            seeding_scheme=options.seeding,
            context_width=options.context_width,
        )
    return config.construct_processor(vocab_size, options.device)


def mask_repeated_contexts(mark: Processor, width: int, prompt_length: int) -> Processor:
    """Leaves a position unmarked if the `width` tokens before it also came before an earlier generated position."""

    def masked(ids: Tensor, scores: Tensor) -> Tensor:
        marked = mark(ids, scores.clone())  # MarkLLM writes in place, and SynthID-Text has to see every step
        tail = ids[:, max(prompt_length - width, 0) :]
        if tail.shape[1] <= width:
            return marked
        contexts = tail.unfold(1, width, 1)
        repeated = (contexts[:, :-1] == contexts[:, -1:]).all(2).any(1, keepdim=True)
        return torch.where(repeated, scores, marked)

    return masked


def continue_prompts(
    options: argparse.Namespace, model: Any, prompts: Tensor, mark: Processor | None
) -> tuple[list[list[int]], list[list[float]]]:
    """The new tokens, and for SWEET the entropies that its processor saw, with the prompt in view."""
    entropies: list[Tensor] = []

    def note_entropy(ids: Tensor, scores: Tensor) -> Tensor:
        entropies.append(torch.special.entr(scores.softmax(-1)).sum(-1))
        return scores

    steps: list[Processor] = [transformers.TemperatureLogitsWarper(options.temperature)]
    if options.top_k:
        steps.append(transformers.TopKLogitsWarper(options.top_k))
    if mark:
        if options.mask_repeated_contexts:
            mark = mask_repeated_contexts(mark, options.mask_repeated_contexts, prompts.shape[1])
        # Each toolkit's own order: MarkLLM biases before temperature and top-k, transformers after them.
        steps.insert(0 if options.toolkit == "markllm" and options.scheme != "exp" else len(steps), mark)
    if options.scheme == "sweet":
        steps.insert(0, note_entropy)
    ids = model.generate(
        prompts, attention_mask=torch.ones_like(prompts), logits_processor=transformers.LogitsProcessorList(steps)
    )
    return ids[:, prompts.shape[1] :].tolist(), torch.stack(entropies, 1).tolist() if entropies else []


def records(
    options: argparse.Namespace, model: Any, tokenizer: Any, prompts: Tensor, new_mark: Callable[[], Processor] | None
) -> Iterator[dict[str, object]]:
    name, label = ("watermarked", "watermarked") if new_mark else ("plain", "natural")
    for first in range(0, len(prompts), options.batch_size):
        batch = prompts[first : first + options.batch_size].to(options.device)
        # A new processor for each batch, because SynthID-Text's remembers the contexts it has seen.
        texts, entropies = continue_prompts(options, model, batch, new_mark() if new_mark else None)
        for row, ids in enumerate(texts):
            record = {
                "id": f"{name}-{first + row}",
                "text": tokenizer.decode(ids, clean_up_tokenization_spaces=False),
                "prompt": tokenizer.decode(batch[row], skip_special_tokens=True, clean_up_tokenization_spaces=False),
                "label": label,
            }
            if entropies:  # a text may tokenize differently from how it was generated, so the ids come along
                record |= {"token_ids": ids, "entropies": [round(entropy, 6) for entropy in entropies[row]]}
            yield record
        print(f"{name}: {first + len(batch)} of {len(prompts)}", file=sys.stderr)


def configuration(options: argparse.Namespace, vocab_size: int) -> str:
    scheme = options.scheme
    settings = {
        "scheme": scheme,
        "toolkit": options.toolkit,
        "key_env": KEY_VARIABLE,
        "tokenizer": "tokenizer.json",
        "vocab_size": vocab_size,
        "device": options.device,
        "gamma": options.gamma if scheme in ("kgw", "unigram", "sweet") else None,
        "context_width": options.context_width if scheme != "unigram" else None,
        "seeding": options.seeding,
        "entropy_threshold": options.entropy_threshold if scheme == "sweet" else None,
    }
    lines = [f"{name} = {json.dumps(value)}" for name, value in settings.items() if value is not None]
    if options.device == "cuda":
        lines.append(f"# Generated on {torch.cuda.get_device_name()}: set `gpu` to match, see docs/schemes.md.")
    return "\n".join(["[profiles.default]", *lines, ""])


def load_model(options: argparse.Namespace) -> tuple[Any, Any]:
    tokenizer = transformers.AutoTokenizer.from_pretrained(options.model)
    model = transformers.AutoModelForCausalLM.from_pretrained(options.model).to(options.device).eval()
    # Replaced whole, since a model's own top-p or repetition penalty would change the experiment unseen.
    model.generation_config = transformers.GenerationConfig(
        do_sample=True,
        top_k=0,
        min_new_tokens=options.new_tokens,
        max_new_tokens=options.new_tokens,
        eos_token_id=model.generation_config.eos_token_id,
        pad_token_id=tokenizer.eos_token_id,
    )
    return model, tokenizer


def write_corpus(options: argparse.Namespace) -> None:
    keys = read_keys(options.scheme)
    if present := [name for name in OUTPUTS if (options.folder / name).exists()]:
        raise UsageError(f"{options.folder / present[0]} exists: choose another folder")
    model, tokenizer = load_model(options)
    prompts, config = choose_prompts(options, tokenizer), model.config.get_text_config()
    if prompts.shape[1] + options.new_tokens > getattr(config, "max_position_embeddings", sys.maxsize):
        raise UsageError(f"the model has {config.max_position_embeddings} positions: lower --new-tokens")

    def new_mark() -> Processor:
        return toolkit_processor(options, keys, config.vocab_size)

    new_mark()  # so that a missing toolkit or an unfit key leaves no files behind
    options.folder.mkdir(parents=True, exist_ok=True)
    tokenizer.backend_tokenizer.save(str(options.folder / "tokenizer.json"))
    (options.folder / "sigstream.toml").write_text(configuration(options, config.vocab_size), "utf-8")
    torch.manual_seed(options.seed)
    for name, mark in (("watermarked.jsonl", new_mark), ("plain.jsonl", None)):
        with (options.folder / name).open("w", encoding="utf-8") as file:
            file.writelines(json.dumps(record) + "\n" for record in records(options, model, tokenizer, prompts, mark))


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.corpus", description=__doc__)

    def option(name: str, default: object, meaning: str, **more: Any) -> None:
        parser.add_argument(name, type=type(default), default=default, help=f"{meaning} (default: {default})", **more)

    parser.add_argument("folder", type=Path, help="where to write")
    option("--model", "openai-community/gpt2", "a hub id or a folder")
    option("--toolkit", "transformers", "whose code marks the texts", choices=list(SCHEMES))
    schemes = "; ".join(f"{toolkit}: {', '.join(names)}" for toolkit, names in SCHEMES.items())
    option("--scheme", "kgw", schemes)
    seedings = "; ".join(f"{toolkit}: {', '.join(names)}" for toolkit, names in SEEDINGS.items())
    parser.add_argument("--seeding", help=f"KGW only. {seedings} (default: the first)")
    parser.add_argument("--context-width", type=int, help="default: 4 for selfhash, exp and synthid, else 1")
    option("--gamma", 0.5, "the green share")
    option("--delta", 0.5, "the bias of green tokens; exp and synthid have none")
    option("--entropy-threshold", 0.9, "SWEET marks only above it, in nats")
    option("--mask-repeated-contexts", 0, "no mark after N tokens that were already a context; 0 is off", metavar="N")
    option("--kind", "prose", "prompts from Python's help topics or standard library", choices=["prose", "code"])
    parser.add_argument(
        "--prompts", type=Path, help="a UTF-8 file instead: a prompt per line, or for code per top-level def or class"
    )
    option("--count", 1000, "texts in each file")
    option("--prompt-tokens", 30, "longer prompts are cut, shorter ones skipped")
    option("--new-tokens", 200, "the length of every text")
    option("--top-k", 50, "0 samples from all tokens")
    option("--temperature", 1.0, "of sampling")
    option("--batch-size", 16, "texts generated together")
    option("--seed", 0, "repeats a corpus, given the same device and batch size")
    option("--device", "cuda" if torch.cuda.is_available() else "cpu", "where to generate", choices=["cpu", "cuda"])
    options = parser.parse_args(arguments)

    if options.scheme not in SCHEMES[options.toolkit]:
        parser.error(f"--scheme must be one that the toolkit has. {schemes}")
    allowed = SEEDINGS[options.toolkit] if options.scheme == "kgw" else (None,)
    options.seeding = options.seeding or allowed[0]
    if options.seeding not in allowed:
        parser.error(f"--seeding is for KGW only. {seedings}")
    if options.context_width is None:
        options.context_width = 4 if options.seeding == "selfhash" or options.scheme in ("exp", "synthid") else 1
    for name in ("context_width", "count", "prompt_tokens", "new_tokens", "temperature", "batch_size"):
        if not getattr(options, name) > 0:
            parser.error(f"--{name.replace('_', '-')} must be positive")
    if min(options.top_k, options.mask_repeated_contexts) < 0:
        parser.error("--top-k and --mask-repeated-contexts cannot be negative")
    if not 0 < options.gamma < 1:
        parser.error("--gamma must be between 0 and 1")
    if options.context_width > options.prompt_tokens:
        parser.error("--context-width cannot exceed --prompt-tokens")
    if options.device == "cuda" and not torch.cuda.is_available():
        parser.error("--device cuda: torch sees no GPU")
    return options


def main(arguments: Sequence[str] | None = None) -> None:
    options = parse(arguments)
    try:
        write_corpus(options)
    except (UsageError, OSError, UnicodeError) as error:
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(2) from None


if __name__ == "__main__":
    main()
