"""Writing that leaves earlier outputs whole if the run is killed or the disk is full."""

import contextlib
import hashlib
import itertools
import json
import logging
import os
import secrets
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from estimators.errors import InputError

_log = logging.getLogger(__name__)
_DRAFT = ".drmodels-draft-"
_ABANDONED_AFTER = 24 * 3600  # seconds; a younger draft may belong to a run still going
_LEDGER_VERSION = 1


def as_path(given: Any) -> Path:
    if not isinstance(given, str | os.PathLike) or not str(given) or "\0" in str(given):
        raise InputError(f"The path is {given!r:.60}. Give the name of a file or folder.")
    return Path(os.path.expanduser(given))  # noqa: PTH111 - Path's raises for "~$book.xlsx"


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextlib.contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a path to write to. It takes the place of `path` if the block ends without error.

    Missing folders are made, and an OSError becomes an `InputError` that names the file.
    """
    path = as_path(path)
    with _naming(path):
        target = Path(os.path.realpath(path))
        if target.exists() and not target.is_file():
            kind = "a folder" if target.is_dir() else "no ordinary file"
            raise InputError(f"{path} is {kind}. Give the name of a file.")
        with _draft_folder(target.parent) as drafts:
            draft = drafts / f"draft{path.suffix}"
            yield draft
            _flush(draft)
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)


@contextlib.contextmanager
def atomic_set(folder: str | os.PathLike[str], kind: str) -> Iterator[Path]:
    """Yield an empty folder. Its files then replace the earlier set of this `kind` in `folder`.

    A hidden ledger holds the hash of each file written. Only a file that matches it is ever
    replaced or deleted; any other that is in the way is kept under another name.
    """
    folder = as_path(folder)
    ledger = folder / f".drmodels-{kind}.json"
    with _naming(folder), _draft_folder(folder) as drafts:
        yield drafts
        new = {draft.name: [file_hash(draft)] for draft in sorted(drafts.iterdir())}
        old = _read_ledger(ledger)
        both = {name: old.get(name, []) + new.get(name, []) for name in old | new}
        for name in new:
            _flush(drafts / name)
        # Nothing is touched until each file is known to be free: Excel locks what it has open.
        present = [path for path in folder.iterdir() if path.name in both]
        for path in present:
            with _naming(path):
                path.open("ab").close()
        _write_ledger(ledger, both)
        for path in present:
            if file_hash(path) not in both[path.name]:
                _set_aside(path)
            elif path.name not in new:
                path.unlink()
        for name in new:
            (drafts / name).replace(folder / name)
        _write_ledger(ledger, new)


@contextlib.contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if isinstance(error, PermissionError):
            remedy = "Close it if it is open in another program, or choose another place"
        else:
            remedy = "Check the path and the free space, or choose another place"
        raise InputError(f"Cannot write {path}: {error.strerror or error}. {remedy}.") from None


@contextlib.contextmanager
def _draft_folder(parent: Path) -> Iterator[Path]:
    if parent.is_file():
        raise InputError(f"{parent} is a file, where a folder is needed. Choose another name.")
    parent.mkdir(parents=True, exist_ok=True)
    for left in parent.glob(f"{_DRAFT}*"):
        with contextlib.suppress(OSError):
            if time.time() - left.stat().st_mtime > _ABANDONED_AFTER:
                shutil.rmtree(left)
    drafts = parent / f"{_DRAFT}{secrets.token_hex(4)}"
    drafts.mkdir()
    try:
        yield drafts
    finally:
        shutil.rmtree(drafts, ignore_errors=True)


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def _set_aside(path: Path) -> None:
    names = (path.with_stem(f"{path.stem}.kept-{k}") for k in itertools.count(1))
    kept = path.rename(next(name for name in names if not os.path.lexists(name)))
    _log.warning("%s was not as drmodels wrote it, so it is kept as %s.", path, kept.name)


def _read_ledger(path: Path) -> dict[str, list[str]]:
    """One that cannot be read vouches for no file."""
    try:
        content = json.loads(path.read_bytes())
        files = content["files"] if content["version"] == _LEDGER_VERSION else {}
        return {name: list(hashes) for name, hashes in files.items()}
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return {}


def _write_ledger(path: Path, files: dict[str, list[str]]) -> None:
    with atomic(path) as draft:
        content = json.dumps({"version": _LEDGER_VERSION, "files": files}, indent=1)
        draft.write_text(content, encoding="utf-8")
