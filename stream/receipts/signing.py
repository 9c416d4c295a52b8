"""Making receipts."""

import time
from collections.abc import Mapping, Sequence
from importlib.metadata import version

import msgspec
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from sigcore import ConfigError, Verdict
from sigcore.hosting import ALL_PROFILES, Engine, Source, Span
from stream.config import Config
from stream.config.loading import located
from stream.config.settings import SigningSettings
from stream.receipts.claims import FORMAT, Choice, Claims, Passage
from stream.receipts.keys import HOW_TO_MAKE, SIGNATURES, key_id, key_set, keys_in_pem, public_halves
from stream.records.outcomes import note_for_anyone
from stream.records.record import Failure, Record, original_of
from stream.records.routing import budget_of, with_verdicts


def _place(stretch: Span | Source) -> tuple[int, int]:
    if stretch.char_start is None or stretch.char_end is None:
        return stretch.start, stretch.end
    return stretch.char_start, stretch.char_end


def _with_details(claims: Claims, verdict: Verdict) -> Claims:
    return msgspec.structs.replace(
        claims,
        profile=ALL_PROFILES if verdict.profiles_tested and not verdict.watermarked else verdict.profile,
        note=verdict.note,
        basis="log" if verdict.watermarked and verdict.stage == "signature" else "watermark",
        check_id=verdict.check_id,
        bag=verdict.bag,
        calibrated=verdict.calibrated,
        score=verdict.score,
        threshold=verdict.threshold,
        spans=[Passage(*_place(span), z=span.z) for span in verdict.spans or ()],
        sources=[Passage(*_place(own), id=own.id, kind=own.kind, caveat=own.caveat) for own in verdict.sources or ()],
    )


class Signer:
    """The first private key signs. The others, private or public, are only served."""

    def __init__(self, settings: SigningSettings) -> None:
        keys = keys_in_pem(settings.key)
        private = next((key for key in keys if isinstance(key, Ed25519PrivateKey)), None)
        if private is None:
            raise ConfigError(f"it holds no private key; {HOW_TO_MAKE}")
        self._key = private
        self._issuer = settings.issuer
        self._release = version("sigstream")
        self._algorithm = settings.algorithm
        self.key_id = key_id(private.public_key())
        self.public_keys = public_halves(keys)
        self.key_set = key_set(self.public_keys, settings.algorithm)
        self.signs_for_kafka = settings.kafka

    def claims(self, record: Record, verdict: Verdict, detectors: Mapping[str, Engine], verdict_only: bool) -> Claims:
        original, document = original_of(record), record.document
        chosen: dict[Choice, object] = {
            "prompt": document.prompt,
            "entropies": document.entropies,
            "profile": record.profile not in (None, ALL_PROFILES),
            "encoding": original.encoding,
        }
        claims = Claims(
            format=FORMAT,
            iss=self._issuer,
            iat=int(time.time()),
            sha256=original.sha256,
            hashed=original.hashed,
            verdict=verdict.verdict,
            technique="watermark",
            budget=budget_of(verdict, detectors),
            release=self._release,
            read_as=f"{original.read_as} in {original.encoding}" if original.encoding else original.read_as,
            given=[name for name, value in chosen.items() if value],
            note=note_for_anyone(record, verdict),
            left_out=0 < (verdict.profiles_tested or 0) < len(detectors),
        )
        return claims if verdict_only else _with_details(claims, verdict)

    def receipt(self, claims: Claims) -> str:
        return SIGNATURES.encode(msgspec.json.encode(claims), self._key, self._algorithm, {"kid": self.key_id})

    def sign(
        self,
        records: Sequence[Record | Failure],
        results: Sequence[Verdict | Failure],
        detectors: Mapping[str, Engine],
        verdict_only: bool = False,
    ) -> None:
        """Adds its receipt to each verdict."""
        for record, verdict in with_verdicts(records, results):
            verdict.receipt = self.receipt(self.claims(record, verdict, detectors, verdict_only))


def signer_for(config: Config) -> Signer | None:
    settings = config.signing()
    with located(f"{config.path}, [signing], the key"):
        return Signer(settings) if settings else None
