"""A second core's help with the first run that needs a bag's kernels."""

import subprocess
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from stream.processes import child_process


@contextmanager
def compiling_ahead(wanted: bool = True) -> Iterator[None]:
    """If the other process fails, this one compiles what it needs by itself."""
    from sigcore.hosting import rehearsal_command  # which --help does not wait for
    from stream.cli.parallel import usable_cores

    with ExitStack() as stack:
        if wanted and len(usable_cores()) > 1 and (command := rehearsal_command()):
            rehearsal = stack.enter_context(child_process(command, stderr=subprocess.DEVNULL))
            threading.Thread(target=rehearsal.wait, daemon=True).start()  # else it stays in a service's process table
        yield
