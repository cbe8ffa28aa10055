"""Kalman filters that share one model and differ in their noise, weighted by how well each predicts.

This is the interacting multiple model method. Each filter also learns the overall size of its errors, so
the weights depend on the errors' pattern alone: a small clean wave is followed as closely as a large one.
"""

import numpy as np

from bridge.arrays import Floats

# How many recent measurements the size of the errors is learnt from, and how many the first guess is worth.
_SCALE_MEMORY = 40.0
_FIRST_GUESS_WORTH = 0.1
_LEAST_SCALE = 1e-8


class FilterBank:
    """Arrays are indexed by filter first."""

    def __init__(self, covariances: Floats, weights: Floats) -> None:
        self.covariances = covariances
        self.means = np.zeros(covariances.shape[:2])
        self.weights = self._usual_weights = weights
        self._scales = np.ones(len(weights))
        self._evidence = _FIRST_GUESS_WORTH

    @property
    def mean(self) -> Floats:
        return self.weights @ self.means

    def mix(self, chance: float) -> None:
        """Allows for the `chance` that the road has changed character: each filter borrows from the rest."""
        moves = chance * np.outer(self._usual_weights, self.weights) + (1 - chance) * np.diag(self.weights)
        self.weights = moves.sum(axis=1)
        shares = moves / self.weights[:, None]
        shape = self.covariances.shape
        self.covariances = (shares @ self.covariances.reshape(len(shares), -1)).reshape(shape)
        self.means = shares @ self.means
        self._scales = shares @ self._scales

    def correct(self, rows: Floats, values: Floats, noises: Floats) -> None:
        """Takes the measurements `values` of `rows @ state`, with one row of noise variances a filter."""
        count = len(values)
        shared = rows @ self.covariances
        root = np.linalg.cholesky(shared @ rows.T + noises[:, :, None] * np.eye(count))
        whiten = np.linalg.inv(root)
        shared = whiten @ shared
        innovations = whiten @ (values - self.means @ rows.T)[:, :, None]
        self.means += (innovations * shared).sum(axis=1)
        self.covariances -= shared.transpose(0, 2, 1) @ shared

        # With the size of the errors unknown, the innovations follow Student's t distribution.
        before = self._evidence * self._scales
        after = before + (innovations**2).sum(axis=(1, 2))
        fit = (self._evidence * np.log(before) - (self._evidence + count) * np.log(after)) / 2
        fit -= np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
        weights = self.weights * np.exp(fit - fit.max()) + 1e-200
        self.weights = weights / weights.sum()
        self._scales = np.maximum(after / (self._evidence + count), _LEAST_SCALE)
        self._evidence = min(self._evidence + count, _SCALE_MEMORY)
