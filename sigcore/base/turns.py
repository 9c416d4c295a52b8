"""A lock that threads take in turns."""

import threading


class Turns:
    """With a plain lock, a thread that lets go and asks again at once gets it back before a waiting one wakes."""

    def __init__(self) -> None:
        self._next = threading.Lock()
        self._held = threading.Lock()

    def __enter__(self) -> None:
        with self._next:
            self._held.acquire()

    def __exit__(self, *_: object) -> None:
        self._held.release()
