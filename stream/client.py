"""A client of the HTTP API."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from types import TracebackType
from typing import Any, NamedTuple, Self, TypeVar

import msgspec
import urllib3

from sigcore import Document, SigstreamError, Verdict
from stream.records.outcomes import BareVerdict, Taken
from stream.records.record import Failure, Id

Given = str | Document | Mapping[str, Any]  # a text, or a record as the API takes it

_Reply = TypeVar("_Reply", Verdict, BareVerdict)
_RETRIED = (408, 429, 502, 503, 504)
_REQUEST_RECORDS = 500
_REQUEST_BYTES = 2 << 20  # half of what a server takes by default


class ClientError(SigstreamError):
    """A request was refused, or the service could not be reached.

    Attributes:
        status: The HTTP status of the last try, or None if there was no answer.
    """

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


def _fields(given: Given, **defaults: str | None) -> dict[str, Any]:
    if isinstance(given, Document):
        given = msgspec.structs.asdict(given)
    own = {"text": given} if isinstance(given, str) else given
    if not isinstance(own, Mapping):
        raise TypeError(f"a record must be a text, a Document or a dictionary, and one is a {type(own).__name__}")
    return {name: value for name, value in [*defaults.items(), *own.items()] if value is not None}


def _as_list(value: Any) -> Any:
    """For NumPy's arrays and numbers, and for ranges."""
    return value.tolist() if hasattr(value, "tolist") else list(value)


def _encode(record: Mapping[str, Any]) -> bytes:
    try:
        return msgspec.json.encode(record, enc_hook=_as_list)
    except UnicodeEncodeError:  # half an emoji, which JSON can spell and the service mends
        return json.dumps(record, default=_as_list).encode()


def _checked(token: str | None) -> str | None:
    """One that is read from a file ends with a newline."""
    if token and not re.fullmatch("[!-~]+", token := token.strip()):
        raise ClientError("a token must be one word of visible ASCII characters")
    return token


class _Request(NamedTuple):
    first_id: Id
    records: list[bytes]


def _requests(records: Iterable[Mapping[str, Any]]) -> Iterator[_Request]:
    request = None
    size = 0
    for position, record in enumerate(records):
        encoded = _encode(record)
        size += len(encoded)
        if request is None or len(request.records) == _REQUEST_RECORDS or size > _REQUEST_BYTES:
            if request:
                yield request
            request = _Request(record.get("id", position), [])
            size = len(encoded)
        request.records.append(encoded)
    if request:
        yield request


def _several(given: Iterable[Given]) -> Iterable[Given]:
    if isinstance(given, str | Mapping):
        raise TypeError("this takes several records: put a single one in a list")
    return given


def _result(answer: dict[str, Any], kind: type[_Reply]) -> _Reply | Failure:
    if "error" in answer:
        return msgspec.convert(answer, Failure)
    if kind is Verdict and "score" not in answer:
        raise ClientError("this is a verdict token, which gets no scores: use `is_watermarked`", 200)
    return msgspec.convert(answer, kind)


def _only(results: list[_Reply | Failure]) -> _Reply:
    result, *others = results
    if others:
        raise ClientError(f"this log holds {len(results)} answers: use `detect_all`", 200)
    if isinstance(result, Failure):
        raise ClientError(result.error, 422)
    return result


class Client:
    """Asks a running service for verdicts, and logs outputs to it. It may be shared between threads.

    A request is tried again if the service is busy, full or restarting. The client waits as long as `Retry-After` says,
    or else twice as long each time. Sending a labelled record twice does no harm, because the service logs it once.

    Args:
        url: Where the service listens, such as `http://127.0.0.1:8080`.
        token: A token that may ask for verdicts, if the service needs one.
        log_token: A log token, which `log` needs.
        retries: How often a request is tried again. The default waits out a restart of about a minute.
        timeout: The seconds to wait for an answer to one try.
        cafile: The certificates to trust for `https`, in place of the system's.

    Example:
        >>> with Client("http://127.0.0.1:8080") as client:
        ...     client.detect_all([])
        []
    """

    def __init__(
        self,
        url: str,
        token: str | None = None,
        *,
        log_token: str | None = None,
        retries: int = 8,
        timeout: float = 120.0,
        cafile: str | Path | None = None,
    ) -> None:
        if not url.startswith(("http://", "https://")):
            raise ClientError("the url must start with http:// or https://")
        self._url = url.rstrip("/")
        self._token = _checked(token)
        self._log_token = _checked(log_token)
        retry = urllib3.Retry(
            total=retries,
            other=0,
            redirect=False,
            allowed_methods=None,
            status_forcelist=_RETRIED,
            backoff_factor=0.25,
            raise_on_status=False,
        )
        self._pool = urllib3.PoolManager(retries=retry, timeout=timeout, ca_certs=cafile and str(cafile), maxsize=16)

    def detect(self, document: Given, *, profile: str | None = None, sign: bool = False) -> Verdict:
        """Judge one document.

        Args:
            document: A text, a `Document`, or a record as a dictionary.
            profile: For a document that names none: a profile, or `*` to test them all.
            sign: Whether to ask for a receipt.

        Raises:
            ClientError: The request was refused, or the document cannot be used.
        """
        return _only(self.detect_all([document], profile=profile, sign=sign))

    def detect_all(
        self, documents: Iterable[Given], *, profile: str | None = None, sign: bool = False
    ) -> list[Verdict | Failure]:
        """Judge any number of documents, a few hundred to a request, and return the results in their order.

        A document that cannot be used gives an object with its `id` and the `error`, in place of a verdict. One
        without an id gets its position, from 0. A gateway's log gives a result for each of its answers.

        Args:
            documents: Each as `detect` takes it.
            profile: For the documents that name none: a profile, or `*` to test them all.
            sign: Whether to ask for receipts.

        Raises:
            ClientError: A request was refused.
        """
        return self._judged(_several(documents), profile, sign, Verdict)

    def is_watermarked(self, document: Given, *, profile: str | None = None) -> bool:
        """Whether one document is flagged. Unlike `detect`, this also works with a verdict token.

        Args:
            document: A text, a `Document`, or a record as a dictionary.
            profile: For a document that names none: a profile, or `*` to test them all.

        Raises:
            ClientError: The request was refused, or the document cannot be used.
        """
        return _only(self._judged([document], profile, False, BareVerdict)).watermarked

    def detect_file(
        self, path: str | Path, *, profile: str | None = None, sign: bool = False, text_field: str | None = None
    ) -> list[Verdict | Failure]:
        """Judge a file, and return a result for each document in it, as `detect_all` does.

        Args:
            path: A file of any kind that the service reads, such as a Word file or a PDF.
            profile: For the documents that name none: a profile, or `*` to test them all.
            sign: Whether to ask for receipts.
            text_field: For a table or a file of records: the column, field or path with the text.

        Raises:
            ClientError: The request was refused.
            OSError: The file cannot be read.
        """
        file = Path(path)
        form = {
            "file": (file.name, file.read_bytes(), "application/octet-stream"),
            "profile": profile or "",
            "text_field": text_field or "",
        }
        body, content_type = urllib3.encode_multipart_formdata(form)  # type: ignore[arg-type]
        answer = self._post(_detect_path(sign), body, self._token, content_type)
        entries = answer if isinstance(answer, list) else [answer]
        return [_result(own, Verdict) for entry in entries for own in (entry, *entry.get("attachments", ()))]

    def log(self, records: Iterable[Given], *, label: str = "watermarked", profile: str | None = None) -> Taken:
        """Log any number of outputs, or send natural texts. Once this returns, those that were accepted are safe.

        It returns an object with the number that were `accepted`, the numbers `skipped` by their reasons, and the
        `errors`, each with an `id` and an `error`.

        Args:
            records: Each is a `Document` with its id and its prompt, a record or a gateway's log as a dictionary, or
                just a text.
            label: For the records that have none: `watermarked` or `natural`. A dictionary that uses the service's own
                `[fields]` must have its label under that name.
            profile: For the records that name none.

        Raises:
            ClientError: A request was refused. Earlier ones may have been accepted, and can be sent again.
        """
        taken = Taken(0, {}, [])
        for request in _requests(_fields(record, label=label, profile=profile) for record in _several(records)):
            answer = self._post_records("/labelled", request, self._log_token)
            more = Taken(0, {}, [answer]) if isinstance(answer, Failure) else msgspec.convert(answer, Taken)
            taken.accepted += more.accepted
            taken.errors += more.errors
            for reason, count in more.skipped.items():
                taken.skipped[reason] = taken.skipped.get(reason, 0) + count
        return taken

    def close(self) -> None:
        """Close its connections. Leaving a `with` block does that too."""
        self._pool.clear()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        self.close()

    def _judged(
        self, documents: Iterable[Given], profile: str | None, sign: bool, kind: type[_Reply]
    ) -> list[_Reply | Failure]:
        records = ({"id": position} | _fields(own, profile=profile) for position, own in enumerate(documents))
        results: list[_Reply | Failure] = []
        for request in _requests(records):
            answer = self._post_records(_detect_path(sign), request, self._token)
            results += [answer] if isinstance(answer, Failure) else [_result(own, kind) for own in answer]
        return results

    def _post_records(self, path: str, request: _Request, token: str | None) -> Any:
        """A large record goes alone. If it is too large, that is a Failure of its own and not of the others."""
        try:
            return self._post(path, b"[%s]" % b",".join(request.records), token)
        except ClientError as error:
            if error.status == 413 and len(request.records) == 1:
                return Failure(request.first_id, str(error))
            raise

    def _post(self, path: str, body: bytes, token: str | None, content_type: str = "application/json") -> Any:
        headers = {"Content-Type": content_type} | ({"Authorization": f"Bearer {token}"} if token else {})
        try:
            response = self._pool.request("POST", self._url + path, body=body, headers=headers, redirect=False)
        except urllib3.exceptions.HTTPError as error:
            raise ClientError(f"no answer from {self._url}: {getattr(error, 'reason', None) or error}") from None
        try:
            answer = msgspec.json.decode(response.data)
        except msgspec.DecodeError:
            raise ClientError(
                f"{self._url} answered {response.status}, and not as sigstream does", response.status
            ) from None
        if response.status not in (200, 422):  # the second has the causes in its body
            refusal = answer.get("error") if isinstance(answer, dict) else None
            raise ClientError(f"{response.status}: {refusal or response.reason}", response.status)
        return answer


def _detect_path(sign: bool) -> str:
    return "/detect?sign=true" if sign else "/detect"
