"""What a detection's looks say about it."""

from rfscell.model._section import Section


class Appearance(Section):
    """Likelihoods of a detection's features for a normal cell, a mitotic cell and clutter."""
