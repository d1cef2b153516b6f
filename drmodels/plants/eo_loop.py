"""A reconstruction of the ethylene oxide loop at Shell Moerdijk.

Source: the report on data reconciliation in that plant by the Institute for Mathematics
Consulting (IWDE) of Eindhoven University of Technology. It gives the 42 measurements and their
gain errors, but neither the flowsheet nor the readings. The connections, the operating point
and the noise are therefore ours, and any data for this model are simulated.

Streams `s1` to `s18` keep the report's numbers; 9, 11, 15 and 18, which it does not mention,
fill the gaps. `flow` is in kmol/h, `fraction` by mole, and the metered `mass_flow` in kg/h.
"""

from collections.abc import Iterable
from statistics import fmean

import pyomo.environ as pyo

from drmodels import blocks
from estimators.errors import InputError, listing, suggestion
from estimators.problem.instruments import Instrument

__all__ = ["GAIN_ERRORS", "build", "instruments", "operating_point", "published_gains"]

GAS = blocks.formulas("CH4", "C2H4", "O2", "CO2", "H2O", "C2H6", "Ar", "N2", EO="C2H4O")
REACTIONS = {"epoxidation": "C2H4 + 1/2 O2 -> EO", "combustion": "C2H4 + 3 O2 -> 2 CO2 + 2 H2O"}


def build() -> pyo.ConcreteModel:
    """Return the loop: 18 streams, 9 components and two reactors."""
    model = _flowsheet()
    _start_near_operating_point(model)
    return model


def _flowsheet() -> pyo.ConcreteModel:
    def stream(*only: str) -> blocks.Stream:
        return blocks.Stream(GAS, only=only or None, basis="mole")

    m = pyo.ConcreteModel("eo_loop")
    m.s1 = stream("O2", "Ar", "N2")  # oxygen feed
    m.s2 = stream("C2H4", "CH4", "C2H6")  # ethylene feed
    m.s3 = stream()  # to R101a
    m.s4 = blocks.Stream(composition_of=m.s3)  # to R101b
    m.s5 = stream()  # from R101a
    m.s6 = stream()  # from R101b
    m.s7 = stream()  # argon bleed
    m.s8 = blocks.Stream(composition_of=m.s7)  # "stgas", taken as a second draw of loop gas
    m.s9 = blocks.Stream(composition_of=m.s7)  # washed gas from C203
    m.s10 = stream("CH4", "C2H4")  # methane feed
    m.s11 = blocks.Stream(composition_of=m.s7)  # past C201
    m.s12 = blocks.Stream(composition_of=m.s7)  # to C201
    m.s13 = stream()  # recycle
    m.s14 = stream("CO2", "H2O")  # carbon dioxide from C201
    m.s15 = stream("H2O", "EO")  # product, dissolved in the wash water
    m.s16 = stream()  # lean gas from C201
    m.s17 = stream("H2O")  # wash water
    m.s18 = blocks.Stream(composition_of=m.s3)  # from M101

    m.oxygen, m.ethylene = blocks.Feed(m.s1), blocks.Feed(m.s2)
    m.methane, m.water = blocks.Feed(m.s10), blocks.Feed(m.s17)
    m.M101 = blocks.Mixer([m.s1, m.s2, m.s10, m.s13], m.s18)
    m.feed_split = blocks.Splitter(m.s18, [m.s3, m.s4])
    m.R101a = blocks.Reactor(m.s3, m.s5, REACTIONS, product="EO")
    m.R101b = blocks.Reactor(m.s4, m.s6, REACTIONS, product="EO")
    m.C203 = blocks.Absorber([m.s5, m.s6], m.s17, gas_out=m.s9, liquid_out=m.s15)
    m.gas_split = blocks.Splitter(m.s9, [m.s7, m.s8, m.s11, m.s12])
    m.C201 = blocks.Separator(m.s12, [m.s16, m.s14])
    m.recycle_join = blocks.Mixer([m.s11, m.s16], m.s13)
    m.bleed, m.stgas = blocks.Product(m.s7), blocks.Product(m.s8)
    m.carbon_dioxide, m.product = blocks.Product(m.s14), blocks.Product(m.s15)
    return m


def operating_point() -> dict[str, float]:
    """Return a plausible value for each of the model's 21 degrees of freedom.

    They are what a control room holds, so each can move by a few per cent. The feed rates
    follow: with so small a bleed, 1 % less oxygen feed would leave none in the loop.
    """
    return {
        "s1.fraction[Ar]": 0.004,
        "s1.fraction[N2]": 0.002,
        "s2.fraction[CH4]": 0.001,
        "s2.fraction[C2H6]": 0.002,
        "s10.fraction[C2H4]": 0.005,
        "s3.flow": 10_200.0,
        "s4.flow": 9_800.0,
        "s3.fraction[C2H4]": 0.30,
        "s3.fraction[O2]": 0.08,
        "R101a.conversion": 0.100,
        "R101a.selectivity": 0.81,
        "R101b.conversion": 0.098,
        "R101b.selectivity": 0.79,
        "s17.flow": 16_000.0,
        "s7.fraction[EO]": 1e-4,
        "s7.fraction[H2O]": 0.004,
        "s7.flow": 40.0,
        "s8.flow": 20.0,
        "s12.flow": 3_800.0,
        "s16.fraction[CO2]": 0.013,
        "s14.fraction[H2O]": 0.02,
    }


def _start_near_operating_point(model: pyo.ConcreteModel) -> None:
    """Give round start values, which save iterations, most of all where readings are missing."""
    flows = {1: 600, 2: 600, 5: 1e4, 6: 1e4, 9: 19e3, 10: 30, 11: 15e3, 13: 19e3, 14: 240}
    for number, flow in (flows | {15: 17e3, 16: 3600, 18: 2e4}).items():
        model.component(f"s{number}").flow.set_value(flow)
    gas = dict(zip(GAS, (0.49, 0.29, 0.06, 0.06, 0.01, 0.02, 0.04, 0.02, 0.01), strict=True))
    for stream in (model.s3, model.s5, model.s6, model.s7, model.s13, model.s16):
        stream.fraction.set_values(gas)
    for number, main in {1: "O2", 2: "C2H4", 10: "CH4", 14: "CO2", 15: "H2O"}.items():
        for component, fraction in model.component(f"s{number}").fraction.items():
            fraction.set_value(0.99 if component == main else 0.01)
    for reactor in (model.R101a, model.R101b):
        reactor.extent.set_values({"epoxidation": 240, "combustion": 60})
    for name, value in operating_point().items():
        model.find_component(name).set_value(value)


_ANALYSED = ("C2H4", "O2", "EO", "CO2", "CH4", "C2H6", "Ar", "N2")


def _analyses(stream: int, *errors: float) -> dict[str, float]:
    return {f"A{stream}_{c}": error for c, error in zip(_ANALYSED, errors, strict=True)}


# The report's Table A4.2: per cent by which each measurement reads high. F3 is the mass flow
# of stream 3, and A3_O2 its mole fraction of oxygen.
GAIN_ERRORS = {
    **{"F1": -6.3, "A1_O2": -0.3, "F2": 0.4, "A2_CH4": 1.0, "A2_C2H6": 1.0, "F3": -0.9},
    **_analyses(3, -0.3, 0.4, 0.0, -0.3, -0.5, -3.1, -1.1, -0.4),
    "F4": -0.9,
    **_analyses(5, 0.0, -0.4, -1.1, 0.0, -0.3, -2.0, 0.4, 0.1),
    **_analyses(6, 0.0, -0.4, -1.0, 0.0, -0.3, -1.8, 0.4, 0.1),
    **{"A7_EO": 0.0, "A7_H2O": -7.7, "F8": 0.0, "F10": -0.4, "A10_C2H4": 0.0, "F12": -0.4},
    **{"F13": 7.0, "A14_H2O": -0.6, "F16": -6.7, "A16_H2O": 0.0, "F17": 0.0},
}


def instruments(
    gains: str | Iterable[str] = (),
    *,
    shared_analyser: bool = True,
    gain_sigma: float | None = None,
) -> list[Instrument]:
    """Return the 42 instruments, tagged as in `GAIN_ERRORS`.

    The noise is assumed: 1 % on flows, 0.5 % on analyses, and 0.05 % on the oxygen's purity.

    Args:
        gains: The devices whose gain is estimated, or "all". With every flow meter among
            them and no prior, the overall scale of the flows is open.
        shared_analyser: Whether streams 3, 5 and 6 share one device for each component, named
            like "analyser_O2". Any other device has the name of its tag.
        gain_sigma: A prior for the estimated gains.
    """
    devices = {tag: _device(tag, shared_analyser) for tag in GAIN_ERRORS}
    known = list(dict.fromkeys(devices.values()))
    free = list(gains) if not isinstance(gains, str) else known if gains == "all" else [gains]
    for name in free:
        if name not in known:
            hint = f" It is part of {devices[name]!r}." if name in devices else ""
            raise InputError(
                f"The EO loop has no device {name!r}.{hint or suggestion(name, known)} "
                f"Its devices are {listing(known, most=None)}."
            )
    return [
        Instrument(
            tag,
            _variable(tag),
            relative_sigma=0.01 if tag[0] == "F" else 0.0005 if tag == "A1_O2" else 0.005,
            bias="gain" if device in free else None,
            device=device,
            gain_sigma=gain_sigma if device in free else None,
        )
        for tag, device in devices.items()
    ]


def published_gains(*, shared_analyser: bool = True) -> dict[str, float]:
    """Return the report's gain for each device; a shared one has the mean of its three."""
    errors: dict[str, list[float]] = {}
    for tag, error in GAIN_ERRORS.items():
        errors.setdefault(_device(tag, shared_analyser), []).append(error)
    return {device: 1 + fmean(percents) / 100 for device, percents in errors.items()}


def _variable(tag: str) -> str:
    stream, _, component = tag[1:].partition("_")
    return f"s{stream}.fraction[{component}]" if component else f"s{stream}.mass_flow"


def _device(tag: str, shared_analyser: bool) -> str:
    place, _, component = tag.partition("_")
    return f"analyser_{component}" if shared_analyser and place in ("A3", "A5", "A6") else tag
