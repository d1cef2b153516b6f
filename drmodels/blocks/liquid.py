"""Units of a liquid loop. Each balances temperature and pressure where its streams have them.

A temperature that passes unchanged is written as an equality, not as an energy balance, so
that the equation keeps its meaning at zero flow.
"""

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo

from drmodels.blocks.chemistry import is_number
from drmodels.blocks.stream import Stream
from drmodels.blocks.unit import Streams, Unit


class Inline(Unit):
    """A unit with one way in and one way out."""

    def __init__(self, inlet: Stream, outlet: Stream) -> None:
        super().__init__({"inlet": inlet}, {"outlet": outlet})
        self._single("inlet", "outlet")
        self._pass_on(self.inlets[0], self.outlets)

    def _keep_temperature(self) -> None:
        if _all_have(self, "temperature"):
            (inlet,), (outlet,) = self.inlets, self.outlets
            self.same_temperature = pyo.Constraint(expr=inlet.temperature == outlet.temperature)

    def _change_pressure(self, rise: Any) -> None:
        (inlet,), (outlet,) = self.inlets, self.outlets
        self.pressure_balance = pyo.Constraint(expr=inlet.pressure + rise == outlet.pressure)

    def _resist(self, resistance: float | None) -> None:
        if resistance is not None and not (is_number(resistance) and resistance >= 0):
            self._refuse(f"resistance is {resistance!r}. Give 0 or more, or None if unknown.")
        if not _all_have(self, "pressure"):
            if resistance:
                self._refuse("a resistance needs pressures. Use Stream(..., pressure=True).")
        elif resistance == 0:
            self._change_pressure(0)
        elif resistance is None:
            self.pressure_drop = pyo.Var()
            self._change_pressure(-self.pressure_drop)
        else:
            flow = self.inlets[0].flow
            self.resistance = pyo.Param(initialize=resistance, mutable=True)
            self.pressure_drop = pyo.Expression(expr=self.resistance * flow * abs(flow))
            self._change_pressure(-self.pressure_drop)


class Pipe(Inline):
    """An insulated, level pipe.

    Args:
        resistance: With a number, pressure_drop = resistance * flow * |flow|, and a positive
            one can be estimated as the parameter `resistance`. With None, the drop is unknown.

    Ports: `inlet` and `outlet`.

    Equations:
        `balance`, `same_composition` and `same_temperature`: the liquid passes unchanged.
        `pressure_balance`: inlet pressure - `pressure_drop` = outlet pressure.

    >>> m.near, m.far = (Stream(temperature=True, pressure=True) for _ in range(2))
    >>> m.main = Pipe(m.near, m.far, resistance=0.001)
    >>> solve(m, {"near.flow": 20, "near.temperature": 16, "near.pressure": 3})
    >>> show(m.far.temperature, m.far.pressure)
    far.temperature = 16
    far.pressure = 2.6
    """

    def __init__(self, inlet: Stream, outlet: Stream, *, resistance: float | None = None) -> None:
        super().__init__(inlet, outlet)
        self._keep_temperature()
        self._resist(resistance)


class Valve(Pipe):
    """A valve: a `Pipe` that throttles, and may close.

    Args:
        resistance: As for a `Pipe`. Leave it None for a control valve.
        closes: Adds the equation `closed`: flow = 0. Name it in the `off` list of a `Switch`,
            and `pressure_balance` in the `on` list; without a switch the valve stays closed.

    Ports: `inlet` and `outlet`. Equations: those of a `Pipe`, and `closed`.

    >>> m.high, m.low = Stream(pressure=True), Stream(pressure=True)
    >>> m.V1 = Valve(m.high, m.low, closes=True)
    >>> solve(m, {"high.pressure": 4, "low.pressure": 1.5})
    >>> show(m.low.flow, m.V1.pressure_drop)
    low.flow = 0
    V1.pressure_drop = 2.5
    """

    def __init__(
        self,
        inlet: Stream,
        outlet: Stream,
        *,
        resistance: float | None = None,
        closes: bool = False,
    ) -> None:
        super().__init__(inlet, outlet, resistance=resistance)
        if closes:
            self.closed = pyo.Constraint(expr=self.inlets[0].flow == 0)


class Pump(Inline):
    """Raises the pressure by an unknown `pressure_rise`. The heat of pumping is neglected.

    Ports: `inlet` and `outlet`.

    Equations:
        `balance`, `same_composition` and `same_temperature`: the liquid passes unchanged.
        `pressure_balance`: inlet pressure + `pressure_rise` = outlet pressure.

    >>> m.suction, m.discharge = Stream(pressure=True), Stream(pressure=True)
    >>> m.P1 = Pump(m.suction, m.discharge)
    >>> m.curve = pyo.Constraint(expr=m.P1.pressure_rise == 3 - 0.002 * m.suction.flow**2)
    >>> solve(m, {"suction.flow": 20, "suction.pressure": 1})
    >>> show(m.discharge.pressure)
    discharge.pressure = 3.2
    """

    def __init__(self, inlet: Stream, outlet: Stream) -> None:
        super().__init__(inlet, outlet)
        self._keep_temperature()
        if _all_have(self, "pressure"):
            self.pressure_rise = pyo.Var()
            self._change_pressure(self.pressure_rise)


class Chiller(Inline):
    """Takes the heat `duty` out of the liquid.

    Args:
        resistance: As for a `Pipe`.

    Ports: `inlet` and `outlet`.

    Equations:
        `balance`, `same_composition` and `pressure_balance`: as for a `Pipe`.
        `energy_balance`: duty = flow * cp * temperature fall.

    >>> m.warm, m.cold = (Stream(temperature=True, cp=4.2) for _ in range(2))
    >>> m.CH1 = Chiller(m.warm, m.cold)
    >>> solve(m, {"warm.flow": 0.5, "warm.temperature": 21, "cold.temperature": 16})
    >>> show(m.CH1.duty)
    CH1.duty = 10.5
    """

    def __init__(self, inlet: Stream, outlet: Stream, *, resistance: float | None = None) -> None:
        super().__init__(inlet, outlet)
        self.duty = pyo.Var()
        self._balance_energy(-self.duty)
        self._resist(resistance)


class Cooler(Inline):
    """Cools a load, such as a rack or a room: the liquid takes up the heat `duty` and warms.

    To cool the liquid itself, use a `Chiller`.

    Args:
        resistance: As for a `Pipe`.

    Ports: `inlet` and `outlet`.

    Equations:
        `balance`, `same_composition` and `pressure_balance`: as for a `Pipe`.
        `energy_balance`: duty = flow * cp * temperature rise.

    >>> m.cold, m.warm = (Stream(temperature=True, cp=4.2) for _ in range(2))
    >>> m.rack = Cooler(m.cold, m.warm)
    >>> solve(m, {"cold.flow": 0.25, "cold.temperature": 16, "rack.duty": 4.2})
    >>> show(m.warm.temperature)
    warm.temperature = 20
    """

    def __init__(self, inlet: Stream, outlet: Stream, *, resistance: float | None = None) -> None:
        super().__init__(inlet, outlet)
        self.duty = pyo.Var()
        self._balance_energy(self.duty)
        self._resist(resistance)


class Junction(Unit):
    """A well-mixed meeting of pipes at one pressure: a tee, a header, a mixing pipe.

    Ports: `inlet` and `outlet`, each indexed from 1 if given a list.

    Equations:
        `balance`: the inlet flows add up to the outlet flows.
        `component_balance[component]` and `energy_balance`, with several inlets: they mix.
        `same_composition` and `same_temperature[stream]`: the outlets are alike, and like
        the inlet if there is only one.
        `same_pressure[stream]`: all streams have one pressure.

    >>> m.a, m.b, m.c, m.d = (Stream(temperature=True, pressure=True, cp=4.2) for _ in range(4))
    >>> m.header = Junction([m.a, m.b], [m.c, m.d])
    >>> solve(m, {"a.flow": 3, "a.temperature": 16, "b.flow": 1, "b.temperature": 24,
    ...           "a.pressure": 2, "c.flow": 2.5})
    >>> show(m.d.flow, m.d.temperature, m.d.pressure)
    d.flow = 1.5
    d.temperature = 18
    d.pressure = 2
    """

    def __init__(self, inlets: Streams, outlets: Streams) -> None:
        super().__init__({"inlet": inlets}, {"outlet": outlets})
        heated = _all_have(self, "temperature")
        alike: Sequence[Stream] = self.inlets + self.outlets
        if len(self.inlets) == 1:
            self._pass_on(self.inlets[0], self.outlets)
        else:
            alike = self.outlets
            for outlet in self.outlets:
                self._check_routes(self.inlets, [outlet])
            self._balance_material()
            self._copy_composition(alike[0], alike[1:])
            if heated:
                mixing = self._heat_above(self.inlets, self.outlets[0])
                self.energy_balance = pyo.Constraint(expr=mixing == 0)
        self._equate("temperature", alike)
        if _all_have(self, "pressure"):
            self._equate("pressure", self.inlets + self.outlets)


def _all_have(unit: Unit, quantity: str) -> bool:
    """Tell whether a unit's streams have a temperature or a pressure, which all or none must."""
    streams = unit.inlets + unit.outlets
    lacking = [stream.name for stream in streams if not stream._has(quantity)]
    if 0 < len(lacking) < len(streams):
        unit._refuse(f"{lacking[0]} has no {quantity}. Give one to all its streams or to none.")
    return not lacking
