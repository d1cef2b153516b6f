"""`drmodels.plants.eo_loop`, with its balances written out again for the baselines.

They share no code with the blocks, and leave out the conversions and selectivities, which no
meter reads: 88 variables to the 92 that drmodels solves for.
"""

from collections.abc import Iterator
from typing import Any

from benchmarks.loops.loop import Loop
from drmodels.plants import eo_loop

_GAINS = ("F1", "F2", "F3", "F13", "F16", "A7_H2O", "analyser_C2H6", "analyser_EO")

_C, _H, _O = 12.011, 1.008, 15.999
_MOLAR_MASS = {"CH4": _C + 4 * _H, "C2H4": 2 * _C + 4 * _H, "O2": 2 * _O, "CO2": _C + 2 * _O}
_MOLAR_MASS |= {"H2O": 2 * _H + _O, "C2H6": 2 * _C + 6 * _H, "Ar": 39.95, "N2": 28.014}
_MOLAR_MASS |= {"EO": 2 * _C + 4 * _H + _O}
_REACTIONS: dict[str, dict[str, float]] = {
    "epoxidation": {"C2H4": -1, "O2": -0.5, "EO": 1},
    "combustion": {"C2H4": -1, "O2": -3, "CO2": 2, "H2O": 2},
}

_HOLDS = dict.fromkeys((3, 5, 6, 7, 13, 16), tuple(_MOLAR_MASS)) | {
    1: ("O2", "Ar", "N2"),
    2: ("C2H4", "CH4", "C2H6"),
    10: ("CH4", "C2H4"),
    14: ("CO2", "H2O"),
    15: ("H2O", "EO"),
}
_COMPOSITION_OF = {4: 3, 18: 3, 8: 7, 9: 7, 11: 7, 12: 7}
_WASH_WATER = 17
_REACTORS = {"R101a": (3, 5), "R101b": (4, 6)}
_UNITS = [([1, 2, 10, 13], [18]), ([5, 6, 17], [9, 15]), ([12], [14, 16]), ([11, 16], [13])]


def ethylene_oxide() -> Loop:
    published = eo_loop.published_gains()
    return Loop(
        name="EO loop",
        model=eo_loop.build(),
        instruments=eo_loop.instruments(_GAINS),
        operating_point=eo_loop.operating_point(),
        gains={device: published[device] for device in _GAINS},
        variables={
            "flow": {s: f"s{s}.flow" for s in range(1, 19)},
            "fraction": {(s, c): f"s{s}.fraction[{c}]" for s in _HOLDS for c in _HOLDS[s]},
            "extent": {(u, r): f"{u}.extent[{r}]" for u in _REACTORS for r in _REACTIONS},
        },
        balances=_balances,
        metered=_metered,
        non_negative=False,
    )


def _composition(v: Any, stream: int) -> dict[str, Any]:
    if stream == _WASH_WATER:
        return {"H2O": 1}
    source = _COMPOSITION_OF.get(stream, stream)
    return {c: v.fraction[source, c] for c in _HOLDS[source]}


def _balances(v: Any) -> Iterator[Any]:
    fraction = {s: _composition(v, s) for s in range(1, 19)}

    def carried(streams: list[int], c: str) -> Any:
        return sum(v.flow[s] * fraction[s][c] for s in streams if c in fraction[s])

    for s in _HOLDS:
        yield sum(fraction[s].values()) - 1
    for inlets, outlets in _UNITS:
        for c in _MOLAR_MASS:
            yield carried(inlets, c) - carried(outlets, c)
    for reactor, (inlet, outlet) in _REACTORS.items():
        for c in _MOLAR_MASS:
            made = sum(nu[c] * v.extent[reactor, r] for r, nu in _REACTIONS.items() if c in nu)
            yield carried([inlet], c) + made - carried([outlet], c)
    for inlet, outlets in (18, [3, 4]), (9, [7, 8, 11, 12]):
        yield v.flow[inlet] - sum(v.flow[s] for s in outlets)


def _metered(v: Any, tag: str) -> Any:
    stream, _, component = tag[1:].partition("_")
    fraction = _composition(v, int(stream))
    if component:
        return fraction[component]
    return v.flow[int(stream)] * sum(_MOLAR_MASS[c] * x for c, x in fraction.items())
