"""Private: fitting a model to a movie, without truth."""

from rfscell.learn._rough import rough_model as learn

__all__ = ["learn"]
