"""Models from equations typed as text."""
