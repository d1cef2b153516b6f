"""Three published plants, built from `drmodels.blocks`.

Each module has `build()`, which returns a new Pyomo model, and `instruments()`.
`PLANTS` maps their names to them.
"""

from drmodels.plants import eo_loop, paste_mixer

PLANTS = {"paste_mixer": paste_mixer, "eo_loop": eo_loop}

__all__ = ["PLANTS", "eo_loop", "paste_mixer"]
