"""How a run is carried out: its stages, plates of movies, checkpoints and Dask."""
