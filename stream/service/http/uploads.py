"""Files that are sent in a request's body or in a form. They are held in memory, and never written to disk."""

import io
import re
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import msgspec
from aiohttp import BodyPartReader, hdrs, web

from sigcore.hosting import whole_characters
from stream.config import Config
from stream.config.http import HttpSettings
from stream.config.settings import LimitSettings
from stream.documents.charsets import name_of
from stream.documents.kinds import BY_MEDIA_TYPE, BY_SUFFIX, HEAD_BYTES, as_ascii_based, kind_by_content
from stream.documents.sandbox import Sandbox
from stream.records.files.chunks import record_size
from stream.records.files.documents import sandbox_within
from stream.records.files.reading import ReadOptions, parsed, read_stream, suffix_of
from stream.records.reader import Reader, Skipped, without_answer
from stream.records.record import Failure, Id, Record, checked_id, configured_names
from stream.service.http.callers import Caller
from stream.service.http.forms import chunks_of, form_errors, parts_of
from stream.service.http.lanes import Lanes
from stream.service.http.refusal import Refusal

_READERS_EACH = 2  # so that one slow file does not hold up its caller's next
_MOST_READERS = 3  # so that one caller leaves a reader to the others
_FORM_SETTINGS = ("id", "profile", "text_field")
_PLAIN_TYPES = ("text/plain", "text/markdown")
_TABLE_TYPES = ("text/csv", "text/tab-separated-values")
_LONGEST_FIELD = 1024  # characters
_SUFFIX_OF_KIND = {kind: suffix for suffix, kind in reversed(BY_SUFFIX.items())}
_OPENS_AS_JSON = re.compile(rb'\s*(?:\[\s*)?(?:\{\s*["}]|\])')


class File(NamedTuple):
    data: bytes
    name: str | None
    media_type: str
    charset: str | None

    @property
    def shown_name(self) -> str:
        return self.name or "upload"

    @property
    def suffix(self) -> str:
        """That of its name, or else what a file of its media type would have."""
        if own := suffix_of(self.name or ""):
            return own
        if self.media_type in BY_MEDIA_TYPE:
            return _SUFFIX_OF_KIND[BY_MEDIA_TYPE[self.media_type]]
        if self.media_type in _TABLE_TYPES:
            return ".csv"
        return ".txt" if self.media_type in _PLAIN_TYPES else ""

    @property
    def is_plain_text(self) -> bool:
        return self.name is None and self.media_type in _PLAIN_TYPES and kind_by_content(self.data) in (None, "html")


class Upload(NamedTuple):
    files: list[File]
    id: str | None
    profile: str | None
    text_field: str | None = None


def _known(charset: str | None) -> str | None:
    """Clients name UTF-8, Latin-1 or `binary` whatever they send, so those are left to the recognition."""
    name = name_of(charset)
    return None if name in ("utf-8", "ascii", "iso8859-1") else name


def upload_in_body(request: web.Request, body: bytes) -> Upload | None:
    """None for records. Those are taken under any media type, since many clients name a wrong one."""
    settings = {name: request.query.get(name) for name in _FORM_SETTINGS}
    kind = kind_by_content(body)
    is_declared = request.content_type in (*BY_MEDIA_TYPE, *_PLAIN_TYPES, *_TABLE_TYPES)
    is_notebook = "notebook" in (kind, BY_MEDIA_TYPE.get(request.content_type))
    is_json = _OPENS_AS_JSON.match(as_ascii_based(body[:HEAD_BYTES])) and not is_notebook
    is_file = settings["text_field"] or (not is_json and (is_declared or kind))
    if not is_file or not body.strip():
        return None
    media_type = request.content_type
    if settings["text_field"] and media_type not in BY_MEDIA_TYPE:
        media_type = "text/csv"  # whoever names a column sends a table, whatever their client calls it
    return Upload([File(body, None, "" if is_json else media_type, _known(request.charset))], **settings)


def media_type_of(part: BodyPartReader) -> str:
    return part.headers.get(hdrs.CONTENT_TYPE, "").partition(";")[0].strip().lower()


async def upload_in_form(request: web.Request, most: int) -> Upload:
    files = []
    settings = {name: request.query.get(name) for name in _FORM_SETTINGS}
    with form_errors():
        async for part in parts_of(request, most):
            data = bytes(part.decode(b"".join([chunk async for chunk in chunks_of(part, request, most)])))
            charset = _known(part.get_charset(""))
            if part.filename or (part.name == "file" and data):
                files.append(File(data, whole_characters(part.filename or "") or None, media_type_of(part), charset))
            elif part.name == "text" and data:
                files.append(File(data, None, "text/plain", charset))
            elif part.name == "sign":
                raise Refusal(400, "`sign` is no field of the form: send it to /detect?sign=true")
            elif part.name in settings:
                settings[part.name] = data.decode(errors="replace").strip()
    if not files:
        raise Refusal(400, "the form has no file: send one in the field `file`")
    return Upload(files, **settings)


class _Readers:
    """Threads that each have a sandbox to themselves while they work. A sandbox starts with its first file."""

    def __init__(self, each: int, limits: LimitSettings) -> None:
        self._lanes = Lanes(each, _MOST_READERS)
        self._sandboxes = [sandbox_within(limits) for _ in range(_MOST_READERS)]
        self._idle = list(self._sandboxes)

    async def run(self, caller: Caller, work: Callable[[Sandbox], list[Record | Failure]]) -> list[Record | Failure]:
        def with_sandbox() -> list[Record | Failure]:
            sandbox = self._idle.pop()
            try:
                return work(sandbox)
            finally:
                self._idle.append(sandbox)

        return await self._lanes.run(caller, with_sandbox)

    def close(self) -> None:
        self._lanes.close()
        for sandbox in self._sandboxes:
            sandbox.close()


class Uploads:
    """Reads them beside the threads that judge, so that a slow file delays no other kind of request."""

    def __init__(self, config: Config, settings: HttpSettings) -> None:
        self._limits = config.limits
        self._max_documents = settings.max_documents
        self._options = ReadOptions(configured_names(config.fields), models=config.routing.models, hashing=True)
        self._for_files = _Readers(_READERS_EACH, config.limits)
        self._for_plain_text = _Readers(1, config.limits)

    async def records(self, upload: Upload, caller: Caller, is_awaited: Callable[[], bool]) -> list[Record | Failure]:
        if len(upload.text_field or "") > _LONGEST_FIELD:
            raise Refusal(400, f"`text_field` has more than {_LONGEST_FIELD} characters")
        readers = self._for_plain_text if all(file.is_plain_text for file in upload.files) else self._for_files
        records = await readers.run(caller, partial(self._read, upload, is_awaited))
        return [_as_asked(record, upload, is_alone=len(records) == 1) for record in records]

    def close(self) -> None:
        self._for_files.close()
        self._for_plain_text.close()

    def _read(self, upload: Upload, is_awaited: Callable[[], bool], sandbox: Sandbox) -> list[Record | Failure]:
        """The limits on one file's time and unpacked size also hold for all of a request's together."""
        limits = self._limits
        deadline = time.monotonic() + limits.max_read_seconds
        records: list[Record | Failure] = []
        size = 0
        for file in upload.files:
            if not is_awaited():
                raise Refusal(408, "the client has gone")
            for record in self._records_in(file, upload, sandbox):
                if records and time.monotonic() > deadline and not _is_inside(record, upload.files[0]):
                    raise Refusal(413, f"the files take more than max_read_seconds = {limits.max_read_seconds:g}")
                records.append(record)
                size += record_size(record)
                if len(records) > self._max_documents:
                    raise Refusal(413, f"the upload has more documents than max_documents = {self._max_documents}")
                if size > limits.max_unpacked_bytes:
                    raise Refusal(413, f"it unpacks to more than max_unpacked_bytes = {limits.max_unpacked_bytes}")
        return records

    def _records_in(self, file: File, upload: Upload, sandbox: Sandbox) -> Iterator[Record | Failure]:
        """At least one."""
        name = file.shown_name
        options = replace(self._options, format="text" if file.is_plain_text else None, encoding=file.charset)
        if upload.text_field:
            options = replace(options, names=options.names._replace(text=upload.text_field))
        reader = Reader(options.names, options.models)
        is_empty = True
        for unparsed in read_stream(io.BytesIO(file.data), file.suffix, name, options, self._limits, sandbox):
            for item in parsed(unparsed, reader, self._limits):
                is_empty = False
                yield without_answer(item) if isinstance(item, Skipped) else item
        if is_empty:
            yield Failure(name, f"{name} holds no document")


def _is_inside(record: Record | Failure, file: File) -> bool:
    """All that a file holds is read in one go, and keeps to the limit on time by itself."""
    return str(record.id).startswith(f"{file.shown_name}/")


def _asked_id(record: Record | Failure, upload: Upload, is_alone: bool) -> Id:
    """The id that was given stands for the name of the file, also in the ids of what the file holds."""
    file, *others = upload.files
    if not upload.id or others:
        return record.id
    if record.id == file.shown_name or _is_inside(record, file):
        return f"{checked_id(upload.id, record.id)}{str(record.id).removeprefix(file.shown_name)}"
    return checked_id(upload.id if is_alone else None, record.id)


def _as_asked(record: Record | Failure, upload: Upload, is_alone: bool) -> Record | Failure:
    try:
        record = msgspec.structs.replace(record, id=_asked_id(record, upload, is_alone))
    except ValueError as error:
        raise Refusal(400, str(error)) from None
    if isinstance(record, Record):
        record.profile = record.profile or upload.profile or None
    else:
        record.error = record.error.replace("--text-field", "`text_field` in the query or the form")
    return record
