"""Apart from the database, whose library is slow to import."""

from sigcore import SigstreamError


class ArchiveError(SigstreamError):
    """The archive cannot be used now. What was being written has not been."""
