"""A second core's help with the first run that needs a bag's kernels."""

import os
import subprocess
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from stream.processes import child_process

# The starts of the names that say where the code is, and where its kernels are kept. None holds a key.
_INHERITED = ("PATH", "HOME", "XDG_CACHE_HOME", "LD_LIBRARY_PATH", "PYTHON", "NUMBA_", "OPENBLAS_", "TMPDIR")


@contextmanager
def compiling_ahead(wanted: bool = True) -> Iterator[None]:
    """If the other process fails, this one compiles what it needs by itself."""
    from sigcore.hosting import rehearsal_command  # which --help does not wait for
    from stream.cli.parallel import usable_cores

    with ExitStack() as stack:
        if wanted and len(usable_cores()) > 1 and (command := rehearsal_command()):
            environment = {name: value for name, value in os.environ.items() if name.startswith(_INHERITED)}
            rehearsal = stack.enter_context(child_process(command, env=environment, stderr=subprocess.DEVNULL))
            threading.Thread(target=rehearsal.wait, daemon=True).start()  # else it stays in a service's process table
        yield
