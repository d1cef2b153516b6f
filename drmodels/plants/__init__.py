"""Three published plants, built from `drmodels.blocks`.

Each module has `build()`, which returns a new Pyomo model, and `instruments()`.
`PLANTS` maps their names to them.
"""

from drmodels.plants import paste_mixer

PLANTS = {"paste_mixer": paste_mixer}

__all__ = ["PLANTS", "paste_mixer"]
