"""Keeps the BLAS library to one thread, since its others only get in the way of small matrices."""

import threading
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

from estimators.problem.build import Setup

_LARGE = 2000  # variables in a window, beyond which its dense matrices gain from threads


def one_blas_thread(setup: Setup) -> AbstractContextManager:
    """The setting is the whole process's, so only the main thread may change and restore it."""
    large = len(setup.model.variables.names) > _LARGE
    if large or threading.current_thread() is not threading.main_thread():
        return nullcontext()
    return _libraries().limit(limits=1, user_api="blas")


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
