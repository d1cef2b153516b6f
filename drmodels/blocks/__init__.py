"""Streams and unit operations, as Pyomo blocks.

Add the streams to a model, then the units between them. A stream's variables exist once, and
the units' ports refer to them, so a recycle is just a stream that an earlier unit takes in.
No variable has bounds, because a meter at zero flow may well read below zero.
"""

from drmodels.blocks.chemistry import formulas
from drmodels.blocks.connections import check_connections, leaking_balances
from drmodels.blocks.heat import Heater, HeatExchanger
from drmodels.blocks.liquid import Chiller, Cooler, Junction, Pipe, Pump, Valve
from drmodels.blocks.material import Absorber, Feed, Mixer, Product, Separator, Splitter
from drmodels.blocks.reactor import Reactor
from drmodels.blocks.stream import Stream

__all__ = [
    "Absorber",
    "Chiller",
    "Cooler",
    "Feed",
    "HeatExchanger",
    "Heater",
    "Junction",
    "Mixer",
    "Pipe",
    "Product",
    "Pump",
    "Reactor",
    "Separator",
    "Splitter",
    "Stream",
    "Valve",
    "check_connections",
    "formulas",
    "leaking_balances",
]
