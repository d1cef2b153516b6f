"""The offsets and gains to estimate, one term for each unknown."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from estimators.errors import InputError, listing
from estimators.problem.instruments import BIAS_KINDS, Instrument


@dataclass(frozen=True, eq=False)
class BiasTerm:
    """One unknown, which is zero for a sound instrument: an offset, or a gain minus one."""

    device: str
    kind: str  # "offset" or "gain"
    instruments: tuple[int, ...]
    prior: float = np.inf  # standard deviation
    profile: np.ndarray | None = None  # how strongly it acts in each window; default 1
    part: str = ""  # which of several terms for one bias this is, as in "before 2024-03-01"
    # As its instruments state them. `in_time` turns these into terms that have `varies` set.
    calibrations: tuple[Any, ...] = ()
    drift: Any = None
    varies: bool = False

    @property
    def changes(self) -> bool:
        return bool(self.calibrations) or self.drift is not None

    @property
    def neutral(self) -> float:
        return 1.0 if self.kind == "gain" else 0.0

    @property
    def key(self) -> str:
        """Tells it from the other terms of its kind."""
        return f"{self.device} {self.part}" if self.part else self.device

    @property
    def name(self) -> str:
        return f"the {self.kind} of {self.key}"


def bias_terms(instruments: Sequence[Instrument]) -> tuple[BiasTerm, ...]:
    """The terms that the instruments ask for. What one says of a device holds for all of it."""
    devices: dict[str, list[int]] = {}
    for k, instrument in enumerate(instruments):
        devices.setdefault(instrument.device or instrument.tag, []).append(k)
    terms = []
    for device, members in devices.items():
        of_device = [instruments[k] for k in members]
        for kind in BIAS_KINDS[_agreed(device, of_device, "bias")]:
            if kind == "offset":
                _agreed(device, of_device, "unit")
            prior = _agreed(device, of_device, f"{kind}_sigma")
            term = BiasTerm(device, kind, tuple(members), prior or np.inf)
            dates, drift = (_agreed(device, of_device, f) for f in ("calibrations", "drift"))
            terms.append(replace(term, calibrations=dates or (), drift=drift))
    return tuple(terms)


def _agreed(device: str, instruments: Sequence[Instrument], field: str) -> Any:
    stated = {getattr(instrument, field) for instrument in instruments} - {None}
    if len(stated) > 1:
        raise InputError(
            f"Device {device!r} has one bias, but its instruments "
            f"{listing(instrument.tag for instrument in instruments)} differ in {field}: "
            f"{listing(sorted(map(str, stated)))}. Make them agree, or give them separate devices."
        )
    return stated.pop() if stated else None
