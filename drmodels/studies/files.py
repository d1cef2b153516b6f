"""Find a study's files, and parse study.toml as editors really save it."""

import logging
import re
import tomllib
from pathlib import Path
from typing import Any

from drmodels.readings.database import masked_path
from drmodels.readings.delimited import plain_text
from drmodels.readings.records import Notes
from estimators.errors import InputError, listing, suggestion

logger = logging.getLogger(__name__)

MAX_BYTES = 20_000_000
WORKBOOKS = (".xlsx", ".xlsm")

_IF_GARBLED = "That garbles any letters but Western European ones. Save the file as UTF-8."
# In double quotes, TOML turns the \n of "data\new.csv" into a new line.
_ESCAPED = str.maketrans({"\b": "/b", "\t": "/t", "\n": "/n", "\f": "/f", "\r": "/r", "\\": "/"})
_HINTS = {
    r'"[^"]*\\': "Write a path with / or in single quotes: 'data\\log.csv'.",
    r"[“”„‘’]": "Type straight quotes, not curly ones.",
    r"=\s*(True|False|TRUE|FALSE|[Yy]es|[Nn]o)\b": "Write true or false, in lower case.",
    r"=\s*-?\d+,\d": "Write decimals with a point.",
    r"=\s*-?\.\d|=\s*-?\d+\.(?!\d)": "Write a digit on each side of the point, as in 0.5.",
    r"=\s*[\d.]+\s*%": "Write a percentage as a fraction, such as 0.02.",
    r"=\s*\d*[^\W\d][^\"']*$": "Put text in quotes.",
    r"^\s*[\w-]*[^\x00-\x7f][^=]*=|^\s*\w+ +\w[^=]*=": "Put such a name in quotes.",
}


def study_file(path: Path) -> Path:
    """The study file or workbook that a path stands for."""
    if path.is_file():
        return path
    if not path.is_dir():
        raise _absent(path)
    files = sorted(file for file in path.iterdir() if not file.name.startswith(("~$", ".")))
    found = (
        [file for file in files if file.name.casefold() == "study.toml"]
        or [file for file in files if file.suffix.casefold() == ".toml"]
        or [file for file in files if file.suffix.casefold() in WORKBOOKS]
    )
    if len(found) == 1:
        return found[0]
    near = found or [file for file in files if file.name.casefold().startswith("study.")]
    remedy = f"Name the file: {listing(file.name for file in near)}?" if near else ""
    raise InputError(
        f"{path}: The folder has no study.toml. {remedy or 'Start one with `drmodels new NAME`.'}"
    )


def beside(folder: Path, name: str) -> Path:
    """An existing file that a study names, relative to its folder, with either kind of slash."""
    for spelling in (name, name.strip(" ").translate(_ESCAPED)):
        path = folder / (Path(spelling).expanduser() if spelling[:2] == "~/" else spelling)
        try:
            if path.is_file():
                return path
        except OSError:  # too long, or in a folder that is closed to us
            continue
    raise _absent(path)


def _absent(path: Path) -> InputError:
    try:
        if path.is_dir():
            return InputError(f"{path} is a folder. Name a file in it.")
        near = [other.name for other in path.parent.iterdir()]
    except (OSError, ValueError):
        near = []
    return InputError(f"There is no file {masked_path(path)}.{suggestion(path.name, near)}")


def read_bytes(path: Path) -> bytes:
    try:
        if (size := path.stat().st_size) > MAX_BYTES:
            raise InputError(
                f"It has {size:,} bytes, and the limit for a study is {MAX_BYTES:,}. "
                "Keep the readings in a file of their own."
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"It cannot be opened: {error.strerror}.") from None


def read_toml(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The study file's tables, and a note, with a warning, if its encoding had to be assumed."""
    data = read_bytes(path)
    try:
        text = plain_text(data, None, assumed := Notes())
    except InputError:
        raise InputError(
            "It is not text in UTF-8. Save a study.toml as UTF-8, or a workbook as .xlsx."
        ) from None
    notes = [f"{path.name}: {sentence} {_IF_GARBLED}" for sentence, _ in assumed.entries]
    for note in notes:  # a word or two of another code page can pass for Western text
        logger.warning("%s", note)
    # Text pasted from a web page or a mail is indented and spaced with no-break spaces.
    text = re.sub(r"(?m)^[ \xa0]+|[ \xa0]+$|\xa0(?==)|(?<==)\xa0", lambda m: " " * len(m[0]), text)
    text = re.sub(r"\A```.*|(?m:^```)\s*\Z", "", text)  # the fence around a manual's example
    try:
        return tomllib.loads(text), notes
    except (ValueError, RecursionError) as error:
        raise InputError(_syntax_message(error, text, path)) from None


def _syntax_message(error: Exception, text: str, path: Path) -> str:
    if path.suffix.casefold() not in (".toml", ".txt"):
        return "It is no study. Give a study.toml, its folder, or an .xlsx workbook."
    if isinstance(error, RecursionError):
        return "Its brackets are nested too deeply."
    found = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(found[1]) - 1].strip()[:200] if found else ""
    hint = next((hint for sign, hint in _HINTS.items() if re.search(sign, line)), "")
    if re.search("overwrite|twice|mutate|redefine|Duplicate", str(error)):
        hint = "This name is given twice. Keep one."
    shown = re.sub(r"://.*|:\S*@.*", "...", line)  # a URL may hold a password
    return "\n".join(
        filter(None, [f"It is not valid TOML: {error}.", shown and f"  {shown}", hint])
    )
