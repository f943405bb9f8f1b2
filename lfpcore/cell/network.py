"""A small network from the identified OCV and RC decay to SOC (Shi et al. 2023, eq. 12), as plain arrays."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.cell.checks import require


@dataclass(frozen=True)
class Network:
    """Fully connected, with ReLU after every layer but the last. Its inputs are the OCV, α and the hysteresis."""

    input_mean: Floats  # [input]
    input_scale: Floats  # [input]
    weights: tuple[Floats, ...]  # per layer, [input, output]
    biases: tuple[Floats, ...]  # per layer, [output]
    error_variance: Floats  # on held-out data, by the SOC that the network gives: even steps from 0 to 1

    def activations(self, inputs: Floats) -> list[Floats]:
        """The scaled inputs and each layer's output, as [sample, unit]."""
        values = [(inputs - self.input_mean) / self.input_scale]
        for weights, biases in zip(self.weights[:-1], self.biases[:-1], strict=True):
            values.append(np.maximum(values[-1] @ weights + biases, 0.0))
        return [*values, values[-1] @ self.weights[-1] + self.biases[-1]]

    def soc(self, inputs: Floats) -> Floats:
        return np.clip(self.activations(inputs)[-1][:, 0], 0.0, 1.0)

    def variance_at(self, soc: Floats) -> Floats:
        return np.interp(soc, np.linspace(0.0, 1.0, len(self.error_variance)), self.error_variance)

    def check(self) -> None:
        """Raise ValueError unless the layers lead from the inputs to one SOC."""
        inputs = [self.input_mean.size, *(each.size for each in self.biases)]
        shapes = [each.shape for each in (self.input_mean, self.input_scale, *self.weights, *self.biases)]
        chained = (
            shapes == [(inputs[0],), (inputs[0],), *pairwise(inputs), *((size,) for size in inputs[1:])]
            and inputs[-1] == 1
        )
        scales_are_positive = all(
            each.ndim == 1 and (each > 0).all() for each in (self.input_scale, self.error_variance)
        )
        require(chained and scales_are_positive and self.error_variance.size > 0, "the layers of 'network' do not fit")
