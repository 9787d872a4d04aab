"""Sampling a determinantal process whose kernel projects on sines and cosines of the unit torus.

Each point is drawn with a density proportional to the part of its basis vector that the earlier
points leave free (Hough et al. 2006). Proposals come in blocks, so the work is matrix products.
"""

import numpy as np

from ppgeo.numerics import Array


def sample_projection(cosines: Array, sines: Array, rng: np.random.Generator) -> Array:
    """Points (n, 2) in the unit square, one for each of the n basis functions.

    `cosines` and `sines` list whole wave numbers k, as rows of two. The functions are √2 cos(2π
    k·x) and √2 sin(2π k·x), and 1 for k = 0. With v(x) their values at x, a uniform proposal is
    accepted with the chance |P v(x)|² / bound, where P projects away from the vectors of all
    earlier points. The columns of `free` span what P leaves.
    """
    waves = np.vstack([cosines, sines]).astype(float)
    # In turns: a sine is a cosine a quarter of a turn later.
    phases = np.repeat([0, 0.25], [len(cosines), len(sines)])
    heights = np.where(waves.any(axis=1), np.sqrt(2), 1)
    # A cosine and a sine of one wave have squares that add up to 1, so |v|² is at most this.
    bound = 2 * len(np.unique(waves, axis=0)) if len(waves) else 0
    free, points = np.diag(heights), [np.empty((0, 2))]
    while (left := free.shape[1]) > 0:
        # A proposal passes with the chance left / bound. The block's size is a choice for speed:
        # about half of the points left, or 16, pass the first test, within a cap on memory.
        xy = rng.random((min(int(bound * max(0.5, 16 / left)) + 8, 4000), 2))
        turns = xy @ waves.T - phases
        # Without whole turns the angles are small enough for the quicker single precision.
        turns -= np.rint(turns)
        vectors = np.cos((2 * np.pi * turns).astype(np.float32)).astype(float) @ free
        thresholds = rng.random(len(xy)) * bound
        hopeful = np.einsum("ij,ij->i", vectors, vectors) > thresholds
        xy, vectors = xy[hopeful], vectors[hopeful]
        accepted = _accept_in_turn(vectors @ vectors.T, thresholds[hopeful], left)
        if accepted:
            points.append(xy[accepted])
            free = free @ np.linalg.qr(vectors[accepted].T, mode="complete")[0][:, len(accepted) :]
    return np.vstack(points)


def _accept_in_turn(gram: Array, thresholds: Array, most: int) -> list[int]:
    """The proposals, `most` at most, whose vectors pass their thresholds given those before.

    `gram` (m, m) has the vectors' inner products. Each acceptance is a step of its Cholesky
    factorisation, after which `remaining` has each later vector's squared distance from the span of
    the accepted ones.
    """
    remaining, factor = gram.diagonal().copy(), np.zeros((min(most, len(gram)), len(gram)))
    accepted: list[int] = []
    for i, threshold in enumerate(thresholds):
        if remaining[i] > threshold and (done := len(accepted)) < most:
            column = (gram[i, i:] - factor[:done, i] @ factor[:done, i:]) / np.sqrt(remaining[i])
            factor[done, i:] = column
            remaining[i:] -= column**2
            accepted.append(i)
    return accepted
