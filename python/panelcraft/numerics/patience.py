"""Ctrl-C during a decomposition that cannot be cut into steps."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from panelcraft.arrays import Floats

Answer = TypeVar("Answer")

_LARGE = 400**2  # entries; a smaller matrix is decomposed well within a second
_POLL_SECONDS = 0.1


def patiently(function: Callable[..., Answer], matrix: Floats, *arguments: object) -> Answer:
    """For a function of `numpy.linalg`, which releases the GIL. A large problem runs on a thread of its own while this
    one waits for it or for a signal. After Ctrl-C that thread finishes its one call, and the answer is dropped.
    """
    if matrix.size < _LARGE:
        return function(matrix, *arguments)
    answer: Future[Answer] = Future()

    def work() -> None:
        try:
            answer.set_result(function(matrix, *arguments))
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    while not answer.done():
        wait([answer], _POLL_SECONDS)
    return answer.result()
