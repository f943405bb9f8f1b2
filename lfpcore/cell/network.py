"""A small network from the identified OCV and RC decay to SOC and its error (Shi et al. 2023, eq. 12)."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.cell.checks import require

INPUTS = ("ocv_v", "alpha", "hysteresis by net charge", "hysteresis by throughput")
OUTPUTS = ("soc", "log of its standard deviation")


@dataclass(frozen=True)
class Network:
    """Fully connected, with ReLU after every layer but the last, from INPUTS to OUTPUTS."""

    input_mean: Floats  # [input]
    input_scale: Floats  # [input]
    weights: tuple[Floats, ...]  # per layer, [input, output]
    biases: tuple[Floats, ...]  # per layer, [output]
    error_variance: float  # of the SOC, on held-out examples

    def activations(self, inputs: Floats) -> list[Floats]:
        """The scaled inputs and each layer's output, as [sample, unit]."""
        values = [(inputs - self.input_mean) / self.input_scale]
        for weights, biases in zip(self.weights[:-1], self.biases[:-1], strict=True):
            values.append(np.maximum(values[-1] @ weights + biases, 0.0))
        return [*values, values[-1] @ self.weights[-1] + self.biases[-1]]

    def predict(self, inputs: Floats) -> tuple[Floats, Floats]:
        """The SOC and its variance."""
        soc, log_std = self.activations(inputs)[-1].T
        return np.clip(soc, 0.0, 1.0), np.exp(2.0 * np.minimum(log_std, 0.0))

    def check(self) -> None:
        """Raise ValueError unless the layers lead from the inputs to the outputs."""
        sizes = [len(INPUTS), *(each.size for each in self.biases)]
        shapes = [each.shape for each in (self.input_mean, self.input_scale, *self.weights, *self.biases)]
        chained = shapes == [(sizes[0],), (sizes[0],), *pairwise(sizes), *((size,) for size in sizes[1:])]
        scaled = bool((self.input_scale > 0).all())
        require(chained and scaled and sizes[-1] == len(OUTPUTS), "the layers of 'network' do not fit")
