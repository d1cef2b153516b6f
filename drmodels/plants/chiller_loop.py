"""A reconstruction of a data centre's water loop: two chillers in turn cool two racks.

Source: A. Hamid, E. M. Budi and E. Ekawati, "Gross error detection and data correction in
IIoT-based data center cooling system", 2024. It gives the 24 sensors, their relations (its
equations 10) and their offsets, but no readings. The places of the pressure sensors, the
operating point and the noise are therefore ours, and any data for this model are simulated.

Flows are in L/min, temperatures in degC, pressures in bar and duties in kW.
Always reconcile it with `switches=switches()`: without them both chillers are shut off.
"""

from collections.abc import Iterable

import pyomo.environ as pyo

from drmodels import blocks
from estimators.errors import InputError, listing, suggestion
from estimators.problem.instruments import Instrument
from estimators.problem.switches import Switch

__all__ = ["OFFSETS", "build", "instruments", "operating_point", "switches"]

WATER_CP = 4.186 * 0.999 / 60  # kW for each L/min and K

# The paper's offsets, taken as reading minus truth. It lists three for its four flow meters;
# we take FT1 to be the trusted one.
OFFSETS = {"TT1": -2.5, "TT2": -2.57, "TT3": 1.42, "TT4": 1.43} | dict.fromkeys(
    ("FT2", "FT3", "FT4"), -6.28
)

_SENSORS = {
    **{f"TT{k}": f"branch[{k}].suction.temperature" for k in (1, 2)},
    **{f"TT{k + 2}": f"branch[{k}].delivery.temperature" for k in (1, 2)},
    **{f"TrC{k}": f"branch[{k}].warm.temperature" for k in (1, 2)},
    **{f"ToC{k}": f"branch[{k}].cold.temperature" for k in (1, 2)},
    **{f"Tin{k}": f"rack[{k}].cold.temperature" for k in (1, 2)},
    **{f"Tout{k}": f"rack[{k}].warm.temperature" for k in (1, 2)},
    **{f"PT{k}": f"branch[{k}].delivery.pressure" for k in (1, 2)},
    **{f"PT{k + 2}": f"branch[{k}].suction.pressure" for k in (1, 2)},
    **{f"PT{k + 4}": f"rack[{k}].cold.pressure" for k in (1, 2)},
    **{f"PT{k + 6}": f"rack[{k}].warm.pressure" for k in (1, 2)},
    "FT1": "from_chillers.flow",
    "FT2": "to_chillers.flow",
    "FT3": "to_racks.flow",
    "FT4": "from_racks.flow",
}
# Two thermometers with this noise differ by the paper's remaining mean square, 0.334 K**2.
_SIGMAS = {"T": 0.41, "P": 0.02, "F": 0.3}


def build() -> pyo.ConcreteModel:
    """Return the loop, with each chiller in a `branch[k]` and each cooler in a `rack[k]`."""
    m = pyo.ConcreteModel("chiller_loop")
    _add_water(m, "from_chillers", "to_racks", "from_racks", "to_chillers")
    m.branch = pyo.Block([1, 2])
    for b in m.branch.values():
        _add_water(b, "entering", "suction", "warm", "cold", "delivery", "leaving")
        # No sensor parts a branch's losses from its pump's rise, so that is the net rise.
        b.inlet_valve = blocks.Valve(b.entering, b.suction, resistance=0, closes=True)
        b.pump = blocks.Pump(b.suction, b.warm)
        b.chiller = blocks.Chiller(b.warm, b.cold, resistance=0)
        b.pipe = blocks.Pipe(b.cold, b.delivery, resistance=0)
        b.outlet_valve = blocks.Valve(b.delivery, b.leaving, resistance=0)
    m.rack = pyo.Block([1, 2])
    for rack in m.rack.values():
        _add_water(rack, "cold", "warm")
        rack.cooler = blocks.Cooler(rack.cold, rack.warm)

    m.mixing_pipe = blocks.Junction([b.leaving for b in m.branch.values()], m.from_chillers)
    m.supply_pipe = blocks.Pipe(m.from_chillers, m.to_racks)
    m.distributor = blocks.Junction(m.to_racks, [rack.cold for rack in m.rack.values()])
    m.collector = blocks.Junction([rack.warm for rack in m.rack.values()], m.from_racks)
    m.return_pipe = blocks.Pipe(m.from_racks, m.to_chillers)
    m.return_header = blocks.Junction(m.to_chillers, [b.entering for b in m.branch.values()])
    m.even_distribution = pyo.Constraint(expr=m.rack[1].cold.flow == m.rack[2].cold.flow)
    # In a closed loop one balance follows from the others. A leak would be made up here.
    m.return_header.balance.deactivate()
    return m


def _add_water(block: pyo.Block, *names: str) -> None:
    for name in names:
        block.add_component(name, blocks.Stream(temperature=True, pressure=True, cp=WATER_CP))


def switches() -> list[Switch]:
    """Return the switches for the status columns RUN1 and RUN2, non-zero while a chiller runs.

    Nothing flows in an idle branch, and no equation ties its sensors to any other.
    """
    # The outlet valve passes its temperature on even then: at zero flow nothing else would
    # determine it, and the mixing pipe gives it no weight.
    running = (
        "inlet_valve.same_temperature",
        "inlet_valve.pressure_balance",
        "pump.same_temperature",
        "pipe.same_temperature",
        "outlet_valve.pressure_balance",
    )
    return [
        Switch(
            f"RUN{k}",
            on=[f"branch[{k}].{equation}" for equation in running],
            off=[f"branch[{k}].inlet_valve.closed"],
        )
        for k in (1, 2)
    ]


def instruments(offsets: str | Iterable[str] = tuple(OFFSETS)) -> list[Instrument]:
    """Return the 24 sensors, with assumed noise: 0.41 K, 0.02 bar and 0.3 L/min.

    Args:
        offsets: The tags whose offset is estimated. By default those of `OFFSETS`, which
            trusts FT1: an offset common to all four flow meters cannot be seen.
    """
    free = [offsets] if isinstance(offsets, str) else list(offsets)
    for tag in free:
        if tag not in _SENSORS:
            raise InputError(
                f"The chiller loop has no sensor {tag!r}.{suggestion(tag, _SENSORS)} "
                f"Its sensors are {listing(_SENSORS, most=None)}."
            )
    return [
        Instrument(tag, variable, sigma=_SIGMAS[tag[0]], bias="offset" if tag in free else None)
        for tag, variable in _SENSORS.items()
    ]


def operating_point(running: int = 1, set_point: float = 18.0) -> dict[str, float]:
    """Return a plausible value for each of the 14 degrees of freedom while one chiller runs.

    The last six are the still water of the idle branch, which has warmed towards the room.
    """
    if running not in (1, 2):
        raise InputError(f"`running` is {running!r}. Give the chiller that runs: 1 or 2.")
    on, off = (f"branch[{k}]" for k in ((1, 2) if running == 1 else (2, 1)))
    return {
        "from_chillers.flow": 24.0,
        f"{on}.cold.temperature": set_point,
        "rack[1].cooler.duty": 4.0,
        "rack[2].cooler.duty": 3.2,
        "to_chillers.pressure": 1.2,
        "supply_pipe.pressure_drop": 0.25,
        "rack[1].cooler.pressure_drop": 0.6,
        "return_pipe.pressure_drop": 0.25,
        f"{off}.suction.temperature": 25.0,
        f"{off}.warm.temperature": 24.0,
        f"{off}.cold.temperature": 22.0,
        f"{off}.delivery.temperature": 23.5,
        f"{off}.suction.pressure": 1.5,
        f"{off}.delivery.pressure": 1.5,
    }
