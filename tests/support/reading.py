"""Reading a document file without the sandbox."""

from stream.documents.content import Content, Unreadable
from stream.documents.unpacking import parts_of


def content_of(job, limits):
    """The first document of a file."""
    part = next(parts_of(*job, limits))
    if part.error:
        raise Unreadable(part.error)
    return Content(part.text, part.note)
