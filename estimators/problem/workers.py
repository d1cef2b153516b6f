"""Where the chunks of a long log are worked on, and how the user sees the work advance."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from estimators.errors import InputError

T = TypeVar("T")
_PATIENCE = 2.0  # seconds before a progress bar appears


class Workers:
    """Runs a function on each chunk: here, or on an executor.

    With Dask a chunk stays on its worker between calls, and is rebuilt if that worker is lost.
    A plain process pool has no way to keep it, so there it travels with each call.
    """

    def __init__(self, executor: Executor | None = None) -> None:
        if executor is not None and not hasattr(executor, "submit"):
            raise InputError(f"executor is {executor!r}. Give a concurrent.futures executor.")
        client = getattr(executor, "_client", executor)
        self._dask: Any = client if hasattr(client, "scatter") else None
        self._executor, self._started = executor, time.monotonic()
        self._bar: Any = None
        self._showing, self._pending = False, list[Future]()

    def __reduce__(self) -> tuple:
        return Workers, ()  # a chunk that is sent away works where it lands

    @property
    def parallel(self) -> bool:
        return self._executor is not None

    def apply(self, stage: str, function: Callable, chunks: list, *shared: Any) -> list:
        """`function(chunk, *shared)` for each, using the list up. Read outcomes with `fetch`."""
        if self._dask is not None:
            return [self._dask.submit(_quietly, function, c, *shared, pure=False) for c in chunks]
        if self._executor is None:
            for k in self.track(stage, range(len(chunks))):
                chunks[k] = function(chunks[k], *shared)  # in place, or memory would double
            return chunks
        self._pending = [self._executor.submit(_quietly, function, c, *shared) for c in chunks]
        outcomes = [future.result() for future in self.track(stage, self._pending)]
        self._pending = []
        return outcomes

    def fetch(self, stage: str, part: Callable[[Any], T], outcomes: list) -> list[T]:
        """Bring one part of each outcome here."""
        if self._dask is None:
            return [part(outcome) for outcome in outcomes]
        return [future.result() for future in self.track(stage, self.apply(stage, part, outcomes))]

    def track(self, stage: str, items: Sequence[T]) -> Iterator[T]:
        for done, item in enumerate(items):
            if self._showing and len(items) > 1 and time.monotonic() - self._started > _PATIENCE:
                self._draw(stage, done, len(items))
            yield item

    def _draw(self, stage: str, done: int, total: int) -> None:
        if self._bar is None:
            self._bar = _Bar()
        self._bar.show(stage, done / total)

    @contextmanager
    def running(self) -> Iterator["Workers"]:
        """Show progress meanwhile. Whatever ends the run, Ctrl-C too, leaves nothing behind."""
        self._showing = True
        try:
            yield self
        finally:
            for future in self._pending:
                future.cancel()
            if self._bar is not None:
                self._bar.close()
            self._showing, self._bar, self._pending = False, None, []
            self._executor = self._dask = None


def _quietly(function: Callable, *arguments: Any) -> Any:
    with np.errstate(all="ignore"):
        return function(*arguments)


class _Bar:
    """One line in a terminal or in Jupyter, gone at the end. Elsewhere it shows nothing."""

    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import Progress

        console = Console(stderr=True)
        self._in_notebook = console.is_jupyter
        self._cell: Any = None
        hidden = self._in_notebook or not (sys.stderr and sys.stderr.isatty())
        self._progress = Progress(console=console, transient=True, disable=hidden)
        self._task = self._progress.add_task("", total=1.0)
        if not hidden:
            self._progress.start()

    def show(self, stage: str, share: float) -> None:
        self._progress.update(self._task, description=stage, completed=share)
        if self._in_notebook:
            self._display(f'<progress value="{share:.3f}"></progress> {stage}')

    def _display(self, html: str) -> None:
        # Rich would need ipywidgets here, and a plain HTML bar does not.
        from IPython.display import HTML, DisplayHandle

        first, self._cell = self._cell is None, self._cell or DisplayHandle()
        (self._cell.display if first else self._cell.update)(HTML(html))

    def close(self) -> None:
        if self._progress.live.is_started:
            self._progress.stop()
        if self._cell is not None:
            self._display("")
