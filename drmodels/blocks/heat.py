"""Units that move sensible heat, at constant heat capacities."""

import pyomo.environ as pyo

from drmodels.blocks.stream import Stream
from drmodels.blocks.unit import Unit


class Heater(Unit):
    """Heats a stream or, with a negative `duty`, cools it.

    Ports: `inlet` and `outlet`.

    Equations:
        `balance` and `same_composition`: the material passes unchanged.
        `energy_balance`: duty = flow * cp * temperature rise.

    >>> m.cold, m.warm = (Stream(temperature=True, cp=4.18) for _ in range(2))
    >>> m.boiler = Heater(m.cold, m.warm)
    >>> solve(m, {"cold.flow": 2, "cold.temperature": 15, "warm.temperature": 65})
    >>> show(m.boiler.duty)
    boiler.duty = 418
    """

    def __init__(self, inlet: Stream, outlet: Stream) -> None:
        super().__init__({"inlet": inlet}, {"outlet": outlet})
        self._single("inlet", "outlet")
        self._pass_on(self.inlets[0], self.outlets)
        self.duty = pyo.Var()
        self._balance_energy(self.duty)


class HeatExchanger(Unit):
    """Passes the heat `duty` from one stream to another, losing none.

    Ports: `hot_in`, `hot_out`, `cold_in` and `cold_out`.

    Equations:
        `hot_balance`, `hot_same_composition`, `cold_balance` and `cold_same_composition`:
        the material on each side passes unchanged.
        `hot_energy_balance`: duty = hot flow * cp * temperature fall.
        `cold_energy_balance`: duty = cold flow * cp * temperature rise.

    >>> m.oil_in, m.oil_out = (Stream(temperature=True, cp=2.0) for _ in range(2))
    >>> m.water_in, m.water_out = (Stream(temperature=True, cp=4.0) for _ in range(2))
    >>> m.E1 = HeatExchanger(m.oil_in, m.oil_out, m.water_in, m.water_out)
    >>> solve(m, {"oil_in.flow": 3, "oil_in.temperature": 120, "oil_out.temperature": 70,
    ...           "water_in.temperature": 20, "water_out.temperature": 35})
    >>> show(m.E1.duty, m.water_in.flow)
    E1.duty = 300
    water_in.flow = 5
    """

    def __init__(self, hot_in: Stream, hot_out: Stream, cold_in: Stream, cold_out: Stream) -> None:
        super().__init__(
            {"hot_in": hot_in, "cold_in": cold_in}, {"hot_out": hot_out, "cold_out": cold_out}
        )
        self._single(*self._streams_at)
        self.duty = pyo.Var()
        sides = zip(("hot_", "cold_"), (-1, 1), self.inlets, self.outlets, strict=True)
        for side, sign, inlet, outlet in sides:
            self._pass_on(inlet, [outlet], side)
            entering = self._heat_above([inlet], outlet) + sign * self.duty
            self.add_component(f"{side}energy_balance", pyo.Constraint(expr=entering == 0))
