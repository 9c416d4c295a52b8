"""sigstream doctor"""

import json
import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from sigcore import ConfigError, Profile
from sigcore.hosting import Engine, Gap, PromptGaps, Tokenizer, diagnosis, speed
from stream.cli import doctor_backends
from stream.cli.gaps import gaps_in_words
from stream.cli.output import harmless, say
from stream.cli.selection import chosen
from stream.config import Config
from stream.config.http import is_loopback
from stream.config.settings import host_and_port
from stream.local.folder import LocalFolder
from stream.receipts.signing import signer_for
from stream.records.files.reading import ReadOptions, read_records
from stream.records.record import Failure
from stream.service.http.tls import Certificate

_MOST_SAMPLES = 200
_EXAMPLE_KEY = 15485863
_LOG_PROMPTS = "log each labelled output with its `prompt`, or a person's text that it quotes can be flagged"


class _Once(logging.Filter):
    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        new = record.getMessage() not in self._said
        self._said.add(record.getMessage())
        return new


class _Doctor:
    def __init__(self, config: Config) -> None:
        self._config = config
        self.healthy = True
        self.detectors: dict[str, Engine] = {}
        self._prompted: list[bool] = []  # for each record that was read
        self._gaps: Counter[Gap] = Counter()

    def tell(self, mark: str, subject: str, finding: str) -> None:
        self.healthy = self.healthy and mark != "FAIL"
        print(harmless(f"{mark:<5}{subject}: {finding}"), flush=True)

    def check_profile(self, name: str) -> None:
        try:
            self.detectors[name] = detector = self._config.detector(name)
        except ConfigError as error:
            self.tell("FAIL", f"profile {name}", str(error))
            return
        watermark, tokenizer = detector.watermark, detector.tokenizer
        self.tell(
            "ok", f"profile {name}", f"{watermark.scheme} from {watermark.toolkit}, generated on {watermark.device}"
        )
        if watermark.key == _EXAMPLE_KEY:
            self.tell("warn", "key", "it is a toolkit's published default, so anyone can forge or remove the mark")
        else:
            self.tell("ok", "key", "read; only watermarked texts can show that it is the right one")
        if tokenizer is None:
            self.tell("warn", "tokenizer", "none: every record must carry token_ids")
        elif tokenizer.size > (watermark.vocab_size or tokenizer.size):
            self.tell(
                "warn", "tokenizer", f"it has {tokenizer.size} tokens, more than vocab_size = {watermark.vocab_size}"
            )
        else:
            engine = "tokie" if tokenizer.speed_up() else "the slower reference tokenizer"
            self.tell("ok", "tokenizer", f"{tokenizer.size} tokens, run with {engine}")
        cold, warm = (f"{float(f'{rate:.2g}'):,g}" for rate in speed.documents_a_second(detector))
        self.tell(
            "note",
            "speed",
            f"one core scores about {cold} texts of {speed.LENGTH} tokens a second with empty caches, and {warm} "
            "once it has met their n-grams; tokenizing, signatures and any model come on top",
        )

    def check_http(self) -> None:
        try:
            if (http := self._config.http()) and http.ssl_certfile:
                Certificate(http.ssl_certfile, http.ssl_keyfile)
        except ConfigError as error:
            self.tell("FAIL", "http", str(error))
            return
        if http and http.listen:
            if http.ssl_certfile or is_loopback(host_and_port("listen", http.listen)[0]):
                self.tell("ok", "http", f"the service will listen on {http.listen}")
            else:
                self.tell("warn", "http", "texts and tokens travel in the clear: set ssl_certfile, or put TLS in front")

    def check_signing(self) -> None:
        try:
            if signer := signer_for(self._config):
                self.tell(
                    "ok", "signing", f"with the key {signer.key_id}, of {len(signer.public_keys)} that are served"
                )
        except ConfigError as error:
            self.tell("FAIL", "signing", str(error))

    def check_backend(self, offline: bool) -> None:
        config = self._config
        findings: Iterable[doctor_backends.Finding] = ()
        if config.local.folder is None and config.storage.folder:
            self.tell(*doctor_backends.of_storage(Path(config.storage.folder).absolute()))
        if config.local.folder and not offline:
            findings = doctor_backends.of_local_folder(config, LocalFolder(config.local.folder), self.detectors)
        elif not offline:
            findings = doctor_backends.of_kafka(config, self.detectors)
        for finding in (*findings, *(() if offline else doctor_backends.of_archive(config))):
            self.tell(*finding)

    def check_texts(self, name: str, files: Sequence[Path], options: ReadOptions) -> None:
        settings = self._config.resolved_table(name)
        source = settings.get("tokenizer") or settings.get("model")
        tokenizer = Tokenizer(source) if source else None
        samples = self._samples(files, options, tokenizer)
        profile: Profile | None = self.detectors[name].profile if name in self.detectors else None
        z = diagnosis.configured_z(profile, tokenizer, samples) if profile else None
        fits = diagnosis.search(settings.get("key"), settings.get("vocab_size"), tokenizer, samples, say)
        if z is not None and z >= diagnosis.FITS and (not fits or z >= fits[0].z - max(0.5, 0.05 * z)):
            self.tell("ok", "texts", f"the configured settings fit (z = {z:.1f})")
            return
        scored = "cannot score them" if z is None else f"give z = {z:.1f}"
        self.tell("FAIL", "texts", f"the configured settings {scored}")
        if not fits:
            print("No settings fit. Check the key and the tokenizer, set the model's vocab_size, or give more texts.")
        for place, fit in enumerate(fits):
            print(f"\n# {'These fit as well' if place else 'These settings fit'} (z = {fit.z:.1f}):\n[profiles.{name}]")
            print("\n".join(f"{setting} = {json.dumps(value)}" for setting, value in fit.settings.items()))
            if fit.settings.get("seeding") == "sha256":
                print('# SGLang has the same hash. For its texts, set toolkit = "sglang" and leave `seeding` out.')

    def check_prompts(self) -> None:
        if self.detectors and all(engine.profile.decision.mode == "paper" for engine in self.detectors.values()):
            return  # the published method learns from quotations whatever is logged
        read, missing = len(self._prompted), self._prompted.count(False)
        if self._gaps:
            self.tell("warn", "prompts", gaps_in_words(self._gaps, read))
        if not read:
            self.tell("note", "prompts", _LOG_PROMPTS)
        elif missing:
            self.tell("warn", "prompts", f"{missing} of the {read} records read have none: {_LOG_PROMPTS}")
        elif not self._gaps:
            self.tell("ok", "prompts", f"each of the {read} records read has one")

    def _samples(
        self, files: Sequence[Path], options: ReadOptions, tokenizer: Tokenizer | None
    ) -> list[diagnosis.Sample]:
        samples: list[diagnosis.Sample] = []
        gaps = PromptGaps(tokenizer)
        for record in islice(read_records(files, options, self._config.limits, prompted=True), _MOST_SAMPLES):
            if isinstance(record, Failure):
                self.tell("FAIL", "texts", record.error)
                continue
            document = record.document
            self._prompted.append(bool(document.prompt))
            if document.token_ids is not None:
                if not all(0 <= token < 1 << 24 for token in document.token_ids):
                    self.tell("FAIL", "texts", f"{record.id} has a token id outside any vocabulary")
                    continue
                ids = np.array(document.token_ids, np.int32)
            elif tokenizer is None:
                raise ConfigError("the texts need a `tokenizer` in the profile")
            else:
                ids = tokenizer.encode([document.text or ""])[0]
            if gap := gaps.of(document, len(ids)):
                self._gaps[gap] += 1
            given = document.entropies is not None and len(document.entropies) == len(ids)
            samples += [(ids, np.array(document.entropies) if given else None)] * bool(len(ids))
        if not samples:
            raise ConfigError("the files hold no usable text")
        return samples


def doctor(config: Config, profile: str | None, files: Sequence[Path], options: ReadOptions, offline: bool) -> int:
    checks = _Doctor(config)
    warnings, once = logging.getLogger(Profile.__module__), _Once()
    warnings.addFilter(once)
    try:
        for name in config.profile_names():
            checks.check_profile(name)
    finally:
        warnings.removeFilter(once)
    checks.check_http()
    checks.check_signing()
    checks.check_backend(offline)
    if files:
        checks.check_texts(chosen(config.profile_tables, profile)[0], files, options)
    checks.check_prompts()
    return int(not checks.healthy)
