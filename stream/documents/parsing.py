"""The process in which files are parsed. It answers each request on standard input with one on standard output."""

import faulthandler
import logging
import os
import sys
from contextlib import suppress

import msgspec

from stream.documents.content import Content, Limits, Unreadable
from stream.documents.kinds import as_ascii_based
from stream.documents.mail import read_mail
from stream.documents.office import read_office
from stream.documents.pdf import read_pdf
from stream.documents.rich_text import read_rich_text
from stream.documents.sandbox import Job, out_of_memory, receive, send
from stream.documents.subtitles import read_subtitles
from stream.documents.web_page import read_web_page

_NICENESS = 5  # so that verdicts go first


def _parsed(job: Job, limits: Limits) -> Content:
    match job.kind:
        case "office":
            return read_office(job.data, limits)
        case "pdf":
            return read_pdf(job.data, limits)
        case "rtf":
            return read_rich_text(as_ascii_based(job.data))
        case "html":
            return read_web_page(as_ascii_based(job.data), job.charset)
        case "subtitles":
            return read_subtitles(job.data, job.charset)
        case "mail" | "mailbox":
            return read_mail(as_ascii_based(job.data))


def content_of(job: Job, limits: Limits) -> Content:
    if not job.data:
        raise Unreadable("the file is empty")
    content = _parsed(job, limits)
    if not content.text.strip():
        raise Unreadable(f"there is no text to read: {content.note or 'it is blank, or holds only pictures'}")
    encoded = content.text.encode(errors="replace")
    if len(encoded) > limits.max_record_bytes:
        raise Unreadable(f"its text has {len(encoded)} bytes, more than max_record_bytes = {limits.max_record_bytes}")
    return Content(encoded.decode(), content.note)


def _answer(job: Job, limits: Limits) -> Content | str:
    try:
        return content_of(job, limits)
    except Unreadable as error:
        return str(error)
    except MemoryError:
        return str(out_of_memory(limits))
    except RecursionError:
        return "the file is damaged: its parts are nested too deeply"
    except Exception as error:  # its message could quote the file
        return f"the file is damaged, or of a form that is not known: reading it ended in {type(error).__name__}"


def _confine(limits: Limits) -> None:
    if sys.platform == "win32":
        return
    import resource  # not on every system

    os.nice(_NICENESS)
    for name, most in ((resource.RLIMIT_DATA, limits.max_read_mib << 20), (resource.RLIMIT_CORE, 0)):
        with suppress(ValueError, OSError):  # a lower limit is in force already
            resource.setrlimit(name, (most, most))


def main() -> None:
    logging.disable()
    limits = msgspec.json.decode(sys.argv[1], type=Limits)
    _confine(limits)
    send(sys.stdout.buffer, "ready")
    while request := receive(sys.stdin.buffer):
        # This watchdog also ends a parser that never returns to Python, and outlives a parent that was killed.
        faulthandler.dump_traceback_later(limits.max_read_seconds, exit=True)
        answer = _answer(msgspec.msgpack.decode(request, type=Job), limits)
        faulthandler.cancel_dump_traceback_later()
        send(sys.stdout.buffer, answer)


if __name__ == "__main__":
    main()
