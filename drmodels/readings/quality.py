"""Quality flags: which columns hold them, and which readings they condemn."""

import re

import numpy as np
import pandas as pd

from drmodels.readings.records import Options, Table, shown, texts_of
from drmodels.readings.words import STATUS, SWITCH, squashed
from estimators.errors import InputError, listing

_FLAG_NAME = re.compile(
    r"(?i)(?:(.+?)[ ._:/(\[-]+)?"
    r"((?:opc|data)?[ _]?(?:quality|qualität|qual|status|state|flag|qc|qf|q)(?:[ _]?(?:code|flag))?"
    r"|(?:is_?)?(?:good|valid)|questionable|substituted)[)\]]?(?:[._ ]?\d+)?"
)
_GOOD = re.compile(r"(?i)good([ _:(,.-].*|[A-Z]\w*)?|ok(ay)?|valid|normal|gut|g")
_BAD = re.compile(r"(?i)(bad|uncertain).*|not good|nok|poor|schlecht|substituted|b|u")
_OPC_GOOD = range(192, 220)


def flag_owner(name: str) -> str | None:
    """For a name like a flag's, the tag in it or ""; None for other names."""
    found = _FLAG_NAME.fullmatch(name) if len(name) < 200 else None
    return (found[1] or "") if found else None


def _verdicts(name: str, flags: list[str]) -> list[bool | None]:
    """Whether each flag means good; None where conventions differ."""
    codes = [int(flag) for flag in flags if re.fullmatch("[0-9]{1,10}", flag)]
    opc = 192 in codes and max(codes) < 256
    asks = re.search("(good|valid)$|(questionable|substituted)$", squashed(name))

    def verdict(flag: str) -> bool | None:
        answer = {"0": 0.0, "1": 1.0, **SWITCH}.get(flag.casefold())
        if asks and answer is not None:
            return bool(answer) == bool(asks[1])
        if not flag or _GOOD.fullmatch(flag):
            return True
        if re.fullmatch("[0-9]{1,10}", flag):
            return int(flag) in _OPC_GOOD if opc else None
        return False if _BAD.fullmatch(flag) or STATUS.fullmatch(flag) else None

    return [verdict(flag) for flag in flags]


def holds_flags(table: Table, at: int, options: Options, owned: bool) -> bool:
    """Tell a flag from a pump's status or a steam quality, which are readings."""
    name = table.names[at]
    flags = [flag for flag in dict.fromkeys(texts_of(table.columns[at])) if flag]
    if not flags or len(flags) > 50:
        return False
    if options.good and {flag.casefold() for flag in flags} & {g.casefold() for g in options.good}:
        return owned or not any(flag.casefold() in SWITCH for flag in flags)
    verdicts = _verdicts(name, flags)
    if not owned and (len(name) < 3 or True not in verdicts):  # Q and qc are flows
        return False
    if owned and re.search("(?i)qual|flag", name):
        return not any(re.fullmatch(r"\d*[.,]\d+", flag) for flag in flags)
    return None not in verdicts or (
        owned and any(len(flag) > 1 and _GOOD.fullmatch(flag) for flag in flags)
    )


def condemned(table: Table, at: int, options: Options) -> np.ndarray:
    """The rows that a column of flags does not call good."""
    codes, distinct = pd.factorize(np.array(texts_of(table.columns[at]), dtype=object))
    if options.good is not None:
        good = {flag.casefold() for flag in options.good}
        return np.array([flag.casefold() not in good for flag in distinct], dtype=bool)[codes]
    verdicts = _verdicts(table.names[at], list(distinct))
    if unknown := [shown(f) for f, v in zip(distinct, verdicts, strict=True) if v is None]:
        raise InputError(
            f"The quality flags in {table.names[at]} include {listing(unknown)}, which may mean "
            "good or bad. List the good ones with good=, or ignore flags with quality=False."
        )
    return ~np.array(verdicts, dtype=bool)[codes]
