"""Private: fitting a model to a movie, without truth."""

from rfscell.learn.em import learn

__all__ = ["learn"]
