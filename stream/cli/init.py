"""sigstream init"""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from secrets import token_hex
from typing import NamedTuple

import msgspec

from sigcore import ConfigError, Profile
from sigcore.errors import check_choice
from sigcore.hosting import TOOLKITS
from stream.cli.output import say
from stream.config.editing import with_profile, write_config
from stream.config.generators import Settings, generator_settings
from stream.config.loading import located
from stream.config.settings import KafkaSettings, check_name
from stream.decoding import read_text

_ANY_VOCAB_SIZE = 1000
_COMMENTS = {
    "gamma": "share of the vocabulary that is green",
    "context_width": "tokens that seed each position",
    "seeding": "the toolkit's own word for it",
    "entropy_threshold": "records need `entropies`, or the profile a `model`",
    "prf": 'or "hires", with context_width = 3',
    "repeated_windows": 'or "skip" or "per_key", as in the generator',
}

_OPENING = "# sigstream. Relative paths start at this file's folder. Check it with: sigstream doctor\n"

_ON_KAFKA = """
[kafka]
bootstrap_servers = {servers}
topic_prefix = "sigstream"      # sigstream.documents .labelled .verdicts .signatures .events .dead-letter
# document_topics = ["articles"]  # read these instead of sigstream.documents
# security_protocol = "SASL_SSL"
# ssl_cafile = "ca.pem"
# sasl_mechanism = "SCRAM-SHA-512"
# sasl_username = "sigstream"
# sasl_password_env = "SIGSTREAM_KAFKA_PASSWORD"

# [storage]
# folder = "bag-copy"           # a worker keeps the bag here, so that a restart reads only what is new

# [http]
# listen = "127.0.0.1:8080"     # POST /detect, and a page for reviewers
# token_env = "SIGSTREAM_TOKEN" # needed on any address but loopback
"""

_ON_A_FOLDER = """
[local]
{folder}

[http]
listen = "127.0.0.1:8080"       # POST /detect, POST /labelled, and a page for reviewers
{log_token}
{case_token}
# token_env = "SIGSTREAM_TOKEN" # needed on any address but loopback
"""

_BEFORE_PROFILES = """
[metrics]
listen = "127.0.0.1:9464"       # /metrics, /healthz, /readyz

# One profile per key. Every setting must be as it was at generation: if one is off, nothing is detected.
# Given a few watermarked texts, `sigstream doctor FILE` finds the settings that fit.
"""

_PROFILE = """\
[{table}]
{settings}

[{table}.decision]
mode = "calibrated"             # "paper" is the published rule, which does not control false positives
fpr_budget = 0.01               # share of natural texts that may be flagged
# predictor = "./small-model"   # a language model with the same vocabulary: finds more, and is slower

[{table}.bag]
group_size = 1000               # watermarked texts per signature
# max_age = 7776000             # seconds until a signature, with its fragments of logged text, is erased
"""


class Generator(NamedTuple):
    """What the flags say of how the texts are marked."""

    source: Path | None
    scheme: str | None
    toolkit: str | None
    tokenizer: str | None
    device: str


class _Drafted(NamedTuple):
    text: str
    profile: Profile
    secrets: dict[Path, str]  # files to write
    to_do: str | None


def _line(name: str, value: object, comment: str = "", active: bool = True) -> str:
    setting = f"{'' if active else '# '}{name} = {json.dumps(value, ensure_ascii=False)}"
    return f"{setting:<31} # {comment}" if comment else setting


def _named(scheme: str | None, toolkit: str) -> Settings:
    """With no scheme given, the toolkit's first, which is the one that it applies by default."""
    return {"scheme": scheme or next(iter(TOOLKITS[toolkit])), "toolkit": toolkit}


def _checked(settings: Settings) -> Profile:
    """Raises as the configuration would when it is loaded."""
    with located("the generator's settings"):
        profile = msgspec.convert({"key": 0, **settings}, Profile)
        profile.variant.keying(replace(profile, vocab_size=_ANY_VOCAB_SIZE).watermark(None, quiet=True))
    return profile


def _key_variable(name: str) -> str:
    return "SIGSTREAM_KEY" if name == "default" else f"SIGSTREAM_KEY_{re.sub('[.-]', '_', name).upper()}"


def _line_for_key(name: str, profile: Profile, key_file: str | None) -> str:
    if key_file:
        return _line("key_file", key_file, "keep it out of version control")
    listed = "; all the keys, separated by commas" if len(profile.variant.key_counts) > 2 else ""
    return _line("key_env", _key_variable(name), f"or key_file{listed}")


def _lines_for_scheme(profile: Profile, settings: Settings) -> Iterator[str]:
    for name, value in {**profile.variant.defaults, **settings}.items():
        is_unused = name.startswith("sampling_table") and profile.toolkit == "synthid-text"
        is_written = name in settings or (value and not is_unused)
        if is_written and name not in ("scheme", "toolkit", "key", "device"):
            yield _line(name, value, _COMMENTS.get(name, ""))


def _say_what_was_chosen(profile: Profile, source: Path | None, scheme: str | None) -> None:
    chosen = f"scheme {profile.scheme} from toolkit {profile.toolkit}"
    if source:
        unused = ", so --scheme was not used" if scheme not in (None, profile.scheme) else ""
        say(f"{source} is a configuration of {chosen}{unused}.")
        return
    others = [name for name in TOOLKITS[profile.toolkit] if name != profile.scheme]
    offer = f"; --scheme can also be {', '.join(others)}" if others and scheme is None else ""
    say(f"The profile is for {chosen}{offer}.")
    if profile.toolkit == "synthid-text":
        say('Its hash is that of June 2025. If your generator takes one `key` and a `depth`, set seeding = "threefry".')


def _seen_from(config: Path, path: Path) -> str:
    """A path that was given on the command line, as the configuration has to give it."""
    path, home = path.absolute(), config.absolute().parent
    return str(path.relative_to(home) if path.is_relative_to(home) else path)


def _tokenizer_for(generator: Generator, out: Path) -> str:
    source, tokenizer = generator.source, generator.tokenizer
    folder = source if source is None or source.is_dir() else source.parent
    if tokenizer is None and folder and (folder / "tokenizer.json").exists():
        tokenizer = str(folder / "tokenizer.json")
    if tokenizer and Path(tokenizer).exists():
        return _seen_from(out, Path(tokenizer))
    return tokenizer or "tokenizer.json"


def _drafted(name: str, generator: Generator, out: Path) -> _Drafted:
    source, toolkit = generator.source, generator.toolkit
    check_name("the profile name", name)
    check_choice("toolkit", toolkit, list(TOOLKITS))
    try:
        settings = generator_settings(source, toolkit) if source else _named(generator.scheme, toolkit or "markllm")
    except TypeError:
        raise ConfigError(f"{source} has a setting of the wrong type") from None
    settings = {"device": generator.device} | {own: value for own, value in settings.items() if value is not None}
    key_file = settings.pop("key_file", None)
    profile = _checked(settings)

    secrets = {}
    to_do: str | None = "check the path in `key_file`" if key_file else f"set {_key_variable(name)}"
    if (key := settings.get("key")) is not None:
        path = out.with_suffix(".key" if name == "default" else f".{name}.key")
        secrets[path] = ", ".join(map(str, key)) if isinstance(key, list) else str(key)
        key_file = path.name
        to_do = None

    lines = [_line("scheme", profile.scheme), _line("toolkit", profile.toolkit, "what generated the text")]
    lines.append(_line_for_key(name, profile, key_file))
    lines.append(_line("tokenizer", _tokenizer_for(generator, out), "the model's: a file, a folder or a hub id"))
    if profile.variant.needs_vocab_size:
        origin = "the model's config.json" if profile.variant.logits_width else "the tokenizer"
        lines.append(_line("vocab_size", 50272, f"taken from {origin} if left out", active=False))
    lines.append(_line("device", profile.device, 'where the text was generated: "cpu" or "cuda"'))
    lines += _lines_for_scheme(profile, settings)
    table = f"profiles.{json.dumps(name) if '.' in name else name}"
    return _Drafted(_PROFILE.format(table=table, settings="\n".join(lines)), profile, secrets, to_do)


def _new_file(out: Path, servers: str, folder: Path | None) -> tuple[str, dict[Path, str]]:
    """All that comes before the profiles, and the secrets that it names."""
    if folder is None:
        KafkaSettings(bootstrap_servers=servers)
        return _OPENING + _ON_KAFKA.format(servers=json.dumps(servers)) + _BEFORE_PROFILES, {}
    log_token = out.with_suffix(".log-token")
    case_token = out.with_suffix(".case-token")
    tables = _ON_A_FOLDER.format(
        folder=_line("folder", _seen_from(out, folder), "all that is logged and learned; see `sigstream backup`"),
        log_token=_line("log_token_file", log_token.name, "what a gateway sends to POST /labelled as its password"),
        case_token=_line("case_token_file", case_token.name, "what a reviewer enters to see the evidence"),
    )
    return _OPENING + tables + _BEFORE_PROFILES, {log_token: token_hex(24), case_token: token_hex(24)}


def _write_secrets(secrets: Mapping[Path, str]) -> None:
    for path in secrets:
        if path.exists():
            raise ConfigError(f"{path} exists: remove it, or choose another --out")
    for path, secret in secrets.items():
        path.touch(mode=0o600)
        path.write_text(f"{secret}\n")


def init(
    out: Path, generator: Generator, servers: str, folder: Path | None, name: str | None, models: list[str]
) -> int:
    """With `folder` the service is to run without Kafka."""
    is_adding = name is not None and out.exists()
    name = name or "default"
    drafted = _drafted(name, generator, out)
    if not out.absolute().parent.is_dir():
        raise ConfigError(f"cannot write {out}: its folder does not exist")
    secrets = dict(drafted.secrets)
    if is_adding:
        if folder:
            raise ConfigError(f"{out} exists, and --local is for a new file: leave it out to add the profile")
        opening = read_text(out)
    elif out.exists():
        raise ConfigError(f"{out} exists: add a profile to it with --profile NAME, or choose another --out")
    else:
        opening, tokens = _new_file(out, servers, folder)
        secrets |= tokens
    text, remarks = with_profile(opening, out, name, drafted.text, models)
    _write_secrets(secrets)
    write_config(out, text)

    _say_what_was_chosen(drafted.profile, generator.source, generator.scheme)
    done = f"added the profile {name} to" if is_adding else "wrote"
    say(f"{done} {' and '.join(map(str, (out, *secrets)))}" + (f": {drafted.to_do}" if drafted.to_do else ""))
    for remark in remarks:
        say(remark)
    chosen = f" --profile {name}" if is_adding else ""
    say(f"Check `tokenizer` and `device`, then run: sigstream doctor -c {out}{chosen} WATERMARKED_TEXTS")
    return 0
