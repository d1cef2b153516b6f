"""An invented methanol loop in plain Pyomo: 105 non-negative variables and 79 equations.

Syngas (1) and carbon dioxide (2) join the recycle (15). The mix (3) is split (4, 5) over two
reactors, whose products (6, 7) join (8) and separate into gas (9) and liquid (10). The gas is
purged (11) or compressed (12 to 15), and the liquid flashes into vent gas (13) and crude (14).
"""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo

import drmodels as dr
from benchmarks.loops.loop import Loop

_COMPONENTS = ("H2", "CO", "CO2", "CH4", "CH3OH", "H2O")
_REACTIONS = {
    "CO": {"CO": -1, "H2": -2, "CH3OH": 1},
    "CO2": {"CO2": -1, "H2": -3, "CH3OH": 1, "H2O": 1},
}

# Round start values. The feeds hold the first four components only.
_FLOWS = {1: 1e4, 2: 500, 3: 5e4, 4: 26e3, 5: 24e3, 6: 23e3, 7: 21e3, 8: 44e3, 9: 4e4, 10: 4e3}
_FLOWS |= {11: 1200, 12: 4e4, 13: 120, 14: 4e3, 15: 4e4}
_FRACTIONS = dict.fromkeys(_FLOWS, (0.66, 0.03, 0.06, 0.24, 0.005, 0.001)) | {
    1: (0.73, 0.17, 0.07, 0.03),
    2: (0.02, 0.01, 0.96, 0.01),
    10: (0.01, 0.001, 0.02, 0.01, 0.7, 0.26),
    13: (0.2, 0.02, 0.5, 0.22, 0.05, 0.01),
    14: (0.001, 0.0005, 0.005, 0.002, 0.7, 0.28),
}
_START: dict[str, dict[Any, float]] = {
    "flow": _FLOWS,
    "fraction": {
        (s, c): x for s, xs in _FRACTIONS.items() for c, x in zip(_COMPONENTS, xs, strict=False)
    },
    "extent": {(4, "CO"): 850, (4, "CO2"): 540, (5, "CO"): 800, (5, "CO2"): 510},
}

_ANALYSED = {
    1: "CO CO2 CH4",
    2: "H2 CO CH4",
    3: "H2 CO CO2 CH4",
    6: "CO CO2 CH3OH H2O",
    7: "CO CO2 CH3OH H2O",
    11: "H2 CO CO2 CH4 CH3OH H2O",
    13: "H2 CO CH4 CH3OH H2O",
    14: "H2 CO CO2 CH4 H2O",
}
_METERS = {f"F{s}": f"flow[{s}]" for s in (1, 2, 4, 5, 11, 13, 14, 15)} | {
    f"A{s}_{c}": f"fraction[{s},{c}]" for s, analysed in _ANALYSED.items() for c in analysed.split()
}
_GAINS = {"F2": 1.04, "F5": 0.97, "F11": 0.94, "F15": 1.05}
_GAINS |= {"A3_CO": 1.02, "A6_CH3OH": 0.98, "A11_CH4": 1.03, "A14_H2O": 0.96}

# The 26 degrees of freedom.
_HELD = {s: _ANALYSED[s] for s in (1, 2, 13)} | {11: "CO CO2 CH3OH H2O", 14: "H2 CO CO2 CH4"}
_INDEPENDENT = [
    *(f"flow[{s}]" for s in (4, 5, 11, 13)),
    *(f"fraction[{s},{c}]" for s, held in _HELD.items() for c in held.split()),
    *("extent[4,CO]", "extent[4,CO2]", "extent[5,CO2]"),
]


def methanol() -> Loop:
    model = pyo.ConcreteModel("methanol_loop")
    for family, start in _START.items():
        setattr(model, family, pyo.Var(list(start), within=pyo.NonNegativeReals, initialize=start))
    model.balances = pyo.ConstraintList()
    for balance in _balances(model):
        model.balances.add(balance == 0)

    instruments = [
        dr.Instrument(
            tag,
            variable,
            relative_sigma=0.01 if tag[0] == "F" else 0.005,
            bias="gain" if tag in _GAINS else None,
        )
        for tag, variable in _METERS.items()
    ]
    return Loop(
        name="plain Pyomo loop",
        model=model,
        instruments=instruments,
        operating_point={name: model.find_component(name).value for name in _INDEPENDENT},
        gains=_GAINS,
        variables={f: {k: var.name for k, var in model.component(f).items()} for f in _START},
        balances=_balances,
        metered=_metered,
        non_negative=True,
    )


def _balances(v: Any) -> Iterator[Any]:
    def carried(streams: list[int], c: str) -> Any:
        return sum(v.flow[s] * v.fraction[s, c] for s in streams if (s, c) in _START["fraction"])

    for s, fractions in _FRACTIONS.items():
        yield sum(v.fraction[s, c] for c in _COMPONENTS[: len(fractions)]) - 1
    for inlets, outlets in ([1, 2, 15], [3]), ([6, 7], [8]), ([8], [9, 10]), ([10], [13, 14]):
        for c in _COMPONENTS:
            yield carried(inlets, c) - carried(outlets, c)
    for inlet, outlet in (4, 6), (5, 7):
        for c in _COMPONENTS:
            made = sum(nu[c] * v.extent[inlet, r] for r, nu in _REACTIONS.items() if c in nu)
            yield carried([inlet], c) + made - carried([outlet], c)
    for inlet, outlets in (3, [4, 5]), (9, [11, 12]), (12, [15]):
        yield v.flow[inlet] - sum(v.flow[s] for s in outlets)
        for s in outlets:
            for c in _COMPONENTS[1:]:
                yield v.fraction[s, c] - v.fraction[inlet, c]


def _metered(v: Any, tag: str) -> Any:
    stream, _, component = tag[1:].partition("_")
    return v.fraction[int(stream), component] if component else v.flow[int(stream)]
