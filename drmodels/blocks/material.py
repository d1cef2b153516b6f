"""Units that bring, take, join and divide material."""

from collections.abc import Sequence

from drmodels.blocks.stream import Stream
from drmodels.blocks.unit import Streams, Unit


class Feed(Unit):
    """Where one stream, or several, enter the plant.

    Ports: `outlet`. It has no equations. Fix the fractions that are known without a meter.

    >>> m.brine = Stream(["water", "salt"])
    >>> m.well, m.sea = Feed(m.brine), Product(m.brine)
    >>> m.brine.fraction["salt"].fix(0.035)
    >>> solve(m, {"brine.flow": 20})
    >>> show(m.brine.fraction["water"])
    brine.fraction[water] = 0.965
    """

    def __init__(self, outlet: Streams) -> None:
        super().__init__({}, {"outlet": outlet})


class Product(Unit):
    """Where one stream, or several, leave the plant.

    Ports: `inlet`. It has no equations. `Feed` has an example.
    """

    def __init__(self, inlet: Streams) -> None:
        super().__init__({"inlet": inlet}, {})


class Mixer(Unit):
    """Joins streams into one.

    Ports: `inlet[1]`, `inlet[2]`, ... and `outlet`.

    Equations:
        `balance`: the inlet flows add up to the outlet's.
        `component_balance[component]`: so do those of each component.
        `energy_balance`, with `energy=True`: no heat is gained or lost.

    >>> def brine():
    ...     return Stream(["water", "salt"], temperature=True, cp=4.0)
    >>> m.weak, m.strong, m.blend = brine(), brine(), brine()
    >>> m.tank = Mixer([m.weak, m.strong], m.blend, energy=True)
    >>> solve(m, {"weak.flow": 30, "weak.fraction[salt]": 0.02, "weak.temperature": 20,
    ...           "strong.flow": 10, "strong.fraction[salt]": 0.1, "strong.temperature": 60})
    >>> show(m.blend.flow, m.blend.fraction["salt"], m.blend.temperature)
    blend.flow = 40
    blend.fraction[salt] = 0.04
    blend.temperature = 30
    """

    def __init__(self, inlets: Sequence[Stream], outlet: Stream, *, energy: bool = False) -> None:
        super().__init__({"inlet": inlets}, {"outlet": outlet})
        self._single("outlet")
        self._check_routes(self.inlets, self.outlets)
        self._balance_material()
        if energy:
            self._balance_energy()


class Splitter(Unit):
    """Divides a stream without changing it.

    Ports: `inlet` and `outlet[1]`, `outlet[2]`, ...

    Equations:
        `balance`: the outlet flows add up to the inlet's.
        `same_composition[outlet, component]`, unless the outlet shares the inlet's fractions.
        `same_temperature[outlet]` and `same_pressure[outlet]`, for streams that have one.

    Expressions:
        `split[outlet]`: the outlet's share of the flow.

    >>> m.gas = Stream(["CH4", "N2"])
    >>> m.purge, m.recycle = Stream(["CH4", "N2"]), Stream(composition_of=m.gas)
    >>> m.tee = Splitter(m.gas, [m.purge, m.recycle])
    >>> solve(m, {"gas.flow": 200, "gas.fraction[N2]": 0.1, "recycle.flow": 190})
    >>> show(m.tee.split["purge"], m.purge.fraction["N2"])
    tee.split[purge] = 0.05
    purge.fraction[N2] = 0.1
    """

    def __init__(self, inlet: Stream, outlets: Sequence[Stream]) -> None:
        super().__init__({"inlet": inlet}, {"outlet": outlets})
        self._single("inlet")
        (inlet,) = self.inlets
        self._pass_on(inlet, self.outlets)
        self._equate("temperature", self.inlets + self.outlets)
        self._equate("pressure", self.inlets + self.outlets)
        self._add_expressions("split", {s.name: s.flow / inlet.flow for s in self.outlets})


class Separator(Unit):
    """Parts components in any proportion: a column, a flash drum, a membrane, a filter.

    A component goes only to the outlets that carry it. There may be several inlets.

    Ports: `inlet` and `outlet[1]`, `outlet[2]`, ...

    Equations:
        `balance` and `component_balance[component]`: what enters leaves.
        `energy_balance`, with `energy=True`: no heat is gained or lost, nor latent.

    Expressions:
        `recovery[outlet, component]`: the outlet's share of a component that has a choice.

    >>> m.wine, m.spirit, m.lees = (Stream(["ethanol", "water"]) for _ in range(3))
    >>> m.still = Separator(m.wine, [m.spirit, m.lees])
    >>> solve(m, {"wine.flow": 100, "wine.fraction[ethanol]": 0.1,
    ...           "spirit.fraction[ethanol]": 0.61, "lees.fraction[ethanol]": 0.01})
    >>> show(m.spirit.flow, m.still.recovery["spirit", "ethanol"])
    spirit.flow = 15
    still.recovery[spirit,ethanol] = 0.915
    """

    def __init__(self, inlet: Streams, outlets: Sequence[Stream], *, energy: bool = False) -> None:
        super().__init__({"inlet": inlet}, {"outlet": outlets})
        self._check_routes(self.inlets, self.outlets)
        self._balance_material()
        if energy:
            self._balance_energy()
        recoveries = {
            (outlet.name, c): outlet.component_flow(c) / _flow_of(c, self.inlets)
            for outlet in self.outlets
            for c in outlet.substances
            if sum(c in other.substances for other in self.outlets) > 1
        }
        self._add_expressions("recovery", recoveries)


class Absorber(Unit):
    """Washes components out of a gas with a liquid. Each inlet may be a list of streams.

    Only what both outlets carry can divide between them.

    Ports: `gas_in`, `liquid_in`, `gas_out` and `liquid_out`.

    Equations:
        `balance` and `component_balance[component]`: what enters leaves.
        `energy_balance`, with `energy=True`: no heat is gained or lost, nor set free.

    Expressions:
        `recovery[component]`: the share of it that the gas loses, if the liquid can take it.

    >>> m.foul, m.clean = Stream(["air", "NH3"]), Stream(["air", "NH3"])
    >>> m.water, m.liquor = Stream(["H2O"]), Stream(["H2O", "NH3"])
    >>> m.scrubber = Absorber(m.foul, m.water, m.clean, m.liquor)
    >>> solve(m, {"foul.flow": 110, "foul.fraction[NH3]": 0.1, "clean.fraction[NH3]": 0.01,
    ...           "water.flow": 190})
    >>> show(m.liquor.fraction["NH3"], m.scrubber.recovery["NH3"])
    liquor.fraction[NH3] = 0.05
    scrubber.recovery[NH3] = 0.90909
    """

    def __init__(
        self,
        gas_in: Streams,
        liquid_in: Streams,
        gas_out: Stream,
        liquid_out: Stream,
        *,
        energy: bool = False,
    ) -> None:
        super().__init__(
            {"gas_in": gas_in, "liquid_in": liquid_in},
            {"gas_out": gas_out, "liquid_out": liquid_out},
        )
        self._single("gas_out", "liquid_out")
        self._check_routes(self.inlets, self.outlets)
        self._balance_material()
        if energy:
            self._balance_energy()
        gases, (gas_out, liquid_out) = self._streams_at["gas_in"], self.outlets
        recoveries = {
            c: 1 - gas_out.component_flow(c) / _flow_of(c, gases)
            for c in self._substances(gases)
            if c in liquid_out.substances
        }
        self._add_expressions("recovery", recoveries)


def _flow_of(component: str, streams: Sequence[Stream]) -> float:
    return sum(stream.component_flow(component) for stream in streams)
