"""Private: fitting a model to a movie, without truth."""

from rfscell.learn._em import learn

__all__ = ["learn"]
