"""Compiled algebra on matrices too small to be worth a call to LAPACK."""

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.kernels import kernel, step


@kernel
def invert(matrix: Floats) -> float:
    """A positive definite one, in place, by Gauss-Jordan elimination. Gives the log of its determinant."""
    size, determinant = len(matrix), 1.0
    for pivot in range(size):
        determinant *= matrix[pivot, pivot]
        scale, matrix[pivot, pivot] = 1.0 / matrix[pivot, pivot], 1.0
        for j in range(size):
            matrix[pivot, j] *= scale
        for i in range(size):
            if i != pivot:
                factor, matrix[i, pivot] = matrix[i, pivot], 0.0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[pivot, j]
    return np.log(determinant)


@kernel
def multiply(left: Floats, right: Floats, product: Floats) -> None:
    """Only as much of the factors is used as `product` and the columns of `left` call for."""
    for i in range(product.shape[0]):
        for j in range(product.shape[1]):
            product[i, j] = 0.0
        for k in range(left.shape[1]):
            factor = left[i, k]
            for j in range(product.shape[1]):
                product[i, j] += factor * right[k, j]


@kernel
def add_transformed(total: Floats, rows: Floats, covariance: Floats) -> None:
    """Add `rows` @ `covariance` @ `rows`.T, for rows that are mostly zeros."""
    shared = np.zeros((rows.shape[1], len(rows)))
    for i in range(len(rows)):
        for k in range(len(shared)):
            if rows[i, k] != 0.0:
                for j in range(len(shared)):
                    shared[j, i] += rows[i, k] * covariance[k, j]
    for i in range(len(rows)):
        for k in range(len(shared)):
            if rows[i, k] != 0.0:
                for j in range(len(rows)):
                    total[i, j] += rows[i, k] * shared[k, j]


@kernel
def add_moments(total: Floats, share: float, covariance: Floats, apart: Floats) -> None:
    """Add the second moments of one part of a mixture, whose mean lies `apart` from the mixture's."""
    for i in range(len(apart)):
        for j in range(len(apart)):
            total[i, j] += share * (covariance[i, j] + apart[i] * apart[j])


@step
def dot(left: Floats, right: Floats) -> float:
    """Over the length of `left`."""
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total
