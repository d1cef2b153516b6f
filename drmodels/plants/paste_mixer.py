"""A mixer of lead-acid battery paste: nine ingredients are weighed in, and the paste out.

Source: J. Somsupun, "Application of data reconciliation and gross error detection in mixing
tank for battery production process", master's thesis, Chulalongkorn University, 2007.

Each weight, in kg a batch, is the result column `<tag>.flow`. The eleventh is the unmeasured
`imbalance.flow` = paste - ingredients. With it free the balance checks nothing, so a loss
cannot be told from a paste scale that reads low.
"""

from collections.abc import Mapping

import pyomo.environ as pyo

from drmodels.blocks import Feed, Mixer, Product, Stream
from estimators.errors import InputError, listing, suggestion
from estimators.problem.instruments import Instrument

__all__ = ["INGREDIENTS", "SIGMAS", "build", "instruments"]

# The thesis states no sigmas. These are the sample standard deviations of its 50 batches, in kg.
SIGMAS = {
    "lead_oxide": 2.051927,
    "water": 0.910987,
    "sulfuric_acid": 0.972025,
    "additive_f": 0.021309,
    "noro": 2.117258,
    "additive_l": 0.064655,
    "additive_b": 0.025144,
    "additive_c": 0.023348,
    "oil": 0.031102,
    "paste": 14.778649,
}
INGREDIENTS = tuple(tag for tag in SIGMAS if tag != "paste")


def build() -> pyo.ConcreteModel:
    """Return the mixer, with the imbalance as a tenth inlet that is negative for a loss."""
    m = pyo.ConcreteModel("paste_mixer")
    for name in (*INGREDIENTS, "paste", "imbalance"):
        m.add_component(name, Stream())
    for name in (*INGREDIENTS, "imbalance"):
        m.add_component(f"{name}_feed", Feed(m.component(name)))
    m.mixer = Mixer([m.component(name) for name in (*INGREDIENTS, "imbalance")], m.paste)
    m.product = Product(m.paste)
    return m


def instruments(sigmas: Mapping[str, float] | None = None) -> list[Instrument]:
    """Return the ten scales. `sigmas` replaces those of `SIGMAS` for the tags that it names."""
    chosen = SIGMAS | ({} if sigmas is None else dict(sigmas))
    for tag in chosen:
        if tag not in SIGMAS:
            raise InputError(
                f"The paste mixer has no scale {tag!r}, only {listing(SIGMAS, most=None)}."
                f"{suggestion(tag, SIGMAS)}"
            )
    return [Instrument(tag, f"{tag}.flow", sigma=sigma) for tag, sigma in chosen.items()]
