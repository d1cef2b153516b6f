"""Run the Python file that holds a study's model."""

import importlib
import sys
import traceback
import types
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from estimators.errors import InputError

_NAME = "drmodels_study_model"


@contextmanager
def user_module(path: Path, sources: list[Path]) -> Iterator[types.ModuleType]:
    """The file as a module that can import its neighbours; those join `sources` afterwards.

    The neighbours are forgotten again, or a second study would get the first one's `helpers.py`.
    """
    path = path.resolve()
    folder, before, cached = path.parent, set(sys.modules), sys.dont_write_bytecode
    module = sys.modules[_NAME] = types.ModuleType(_NAME)
    module.__file__ = str(path)
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True
    importlib.invalidate_caches()
    try:
        with errors_located(path):
            exec(compile(path.read_bytes(), path, "exec"), vars(module))
            yield module
    finally:
        sys.dont_write_bytecode = cached
        if str(folder) in sys.path:
            sys.path.remove(str(folder))
        for name in sorted(set(sys.modules) - before):
            file = Path(getattr(sys.modules[name], "__file__", None) or "")
            top = folder / name.partition(".")[0]
            if name == _NAME or file == top.with_suffix(".py") or top in file.parents:
                del sys.modules[name]
                sources.append(file)


@contextmanager
def errors_located(path: Path) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:  # the user's code may raise anything
        raise _located(error, path.resolve()) from error


def _located(error: BaseException, path: Path) -> InputError:
    """The error with the last line of the user's own files that it passed through."""
    own = [
        (frame.filename, frame.lineno, frame.line)
        for frame in traceback.extract_tb(error.__traceback__)
        if frame.filename == str(path) or Path(frame.filename).parent == path.parent
    ]
    message = str(error)
    if isinstance(error, SyntaxError):
        own.append((error.filename or str(path), error.lineno, error.text))
        message = error.msg + ". Save it as UTF-8" * ("null bytes" in error.msg)
    if not isinstance(error, InputError):
        message = f"{type(error).__name__}: {message}"
    if not own:
        return InputError(f"{path.name}: {message}")
    file, number, line = own[-1]
    return InputError(f"{Path(file).name}, line {number}: {message}\n  {(line or '').strip()}")
