"""How well a fit is known: identifiability, uncertainty and tests."""
