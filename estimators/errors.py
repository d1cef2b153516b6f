"""The error for bad input, and the wording that its messages share."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the tag, row, equation or file, and the remedy."""


def suggestion(name: object, known: Iterable[object]) -> str:
    """Return " Did you mean 'x'?" for the closest known name, or nothing."""
    by_folded = {str(option).strip().casefold(): option for option in known}
    close = difflib.get_close_matches(str(name).strip().casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[close[0]]!r}?" if close else ""


def listing(names: Iterable[object], most: int | None = 8) -> str:
    """Join names for a sentence, counting those beyond `most`."""
    words = [str(name) for name in names]
    if most is not None and len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most} more"
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
