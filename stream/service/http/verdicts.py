"""How much of a result a caller may see."""

from sigcore import Verdict
from stream.records.outcomes import BareVerdict, lag_note
from stream.records.record import Failure
from stream.records.routing import PROFILES_ARE
from stream.service.http.callers import Caller


def shown_to(caller: Caller, result: Verdict | Failure) -> Verdict | BareVerdict | Failure:
    if not caller.verdict_only:
        return result
    if isinstance(result, Failure):  # the names of profiles may be those of other tenants
        return Failure(result.id, result.error.partition(PROFILES_ARE)[0])
    return BareVerdict(result.id, result.verdict, result.watermarked, result.receipt, lag_note(result))
