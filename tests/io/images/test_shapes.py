"""Overlaps, contacts, moments and necks agree with counts made pixel by pixel, and with geometry."""

from collections import Counter

import numpy as np
import pytest

from rfscell.io.images import open_masks, read_images


def random_movie(seed):
    """Boxes painted over each other, in 2D or 3D, with an empty frame among them."""
    rng = np.random.default_rng(seed)
    shape = (7, 12, 14)[seed % 2 :]
    movie = np.zeros((5, *shape), np.uint16)
    for mask in movie[:2], movie[3:]:
        for frame in mask:
            for label in rng.choice(np.arange(1, 900), 6, replace=False):
                frame[tuple(slice(low, low + rng.integers(2, 7)) for low in rng.integers(0, shape))] = label
    return movie


def as_rows(movie, table):
    """The movie with each object's row in the table, and -1 for background."""
    rows = np.full(movie.shape, -1)
    for cell in table.itertuples():
        rows[cell.frame][movie[cell.frame] == cell.label] = cell.Index
    return rows


@pytest.mark.parametrize("seed", range(8))
def test_shapes_match_counts_of_pixels(seed):
    movie = random_movie(seed)
    detections = read_images(movie, kind="masks")
    shapes, rows = detections.shapes, as_rows(np.stack(list(open_masks(movie))), detections.table)

    both = (rows[:-1] >= 0) & (rows[1:] >= 0)
    assert {(a, b): n for a, b, n in zip(*shapes.overlaps, strict=True)} == Counter(
        zip(rows[:-1][both], rows[1:][both], strict=True)
    )

    shared, outline = Counter(), Counter()
    for axis in range(1, rows.ndim):
        for line in np.moveaxis(rows, axis, -1).reshape(-1, rows.shape[axis]):
            for place in np.flatnonzero(line >= 0):
                own, ahead = line[place], [*line[place + 1 : place + 4], -1]
                outline[own] += int(ahead[0] != own) + int(place == 0 or line[place - 1] != own)
                other = next((row for row in ahead if row >= 0), own)
                shared[min(own, other), max(own, other)] += other != own
    assert {(a, b): share for a, b, share in zip(*shapes.contacts, strict=True)} == pytest.approx(
        {(a, b): n / min(outline[a], outline[b]) for (a, b), n in shared.items() if n}
    )

    for row in detections.table.index:
        pixels = np.argwhere(rows == row)[:, 1:]
        moments = np.cov(pixels[:, ::-1].T, bias=True) + np.eye(pixels.shape[1]) / 12
        np.testing.assert_allclose(shapes.covariance[row], moments, atol=1e-9)
        assert shapes.border[row] == ((pixels == 0) | (pixels == np.array(movie.shape[1:]) - 1)).any()


def test_moments_are_in_physical_units(volumes):
    covariance = read_images(volumes, scale=(0.5, 0.5, 2)).shapes.covariance[0]
    np.testing.assert_allclose(covariance, np.diag([2.5, 1.5, 10]) ** 2 / 12, atol=1e-9)


@pytest.mark.parametrize("angle", [0, 20, 45, 90])
@pytest.mark.parametrize("depth", [1, 15])
def test_only_a_waist_makes_a_neck(angle, depth):
    z, y, x = np.indices((depth, 80, 80)) - np.array([depth // 2, 40, 40])[:, None, None, None]
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    along, across = x * cos + y * sin, np.hypot(y * cos - x * sin, 2 * z)

    def ball(centre, radius):
        return np.hypot(along - centre, across) < radius

    convex = [
        ball(0, 12),
        np.hypot(along / 2, across) < 12,
        (abs(along) < 30) & (across < 7),
        (along < 25) & (across < (along + 25) / 4),
    ]
    waisted = [ball(-10, 12) | ball(10, 12), ball(-11.8, 12) | ball(11.8, 12), ball(-20, 12) | ball(20, 12)]
    movie = np.stack(convex + waisted).squeeze() * np.arange(1, 8).reshape(-1, *[1] * (2 + (depth > 1)))
    neck = read_images(movie, kind="masks", scale=(1, 1, 2)[: movie.ndim - 1]).shapes.neck
    assert neck[:4].max() < 0.1
    assert 0.2 < neck[4] < neck[5] < neck[6] == pytest.approx(1, abs=0.05)
