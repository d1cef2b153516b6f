"""Three published plants, built from `drmodels.blocks`.

Each module has `build()`, which returns a new Pyomo model, and `instruments()`.
`PLANTS` maps their names to them.
"""

from drmodels.plants import chiller_loop, eo_loop, paste_mixer

PLANTS = {"paste_mixer": paste_mixer, "eo_loop": eo_loop, "chiller_loop": chiller_loop}

__all__ = ["PLANTS", "chiller_loop", "eo_loop", "paste_mixer"]
