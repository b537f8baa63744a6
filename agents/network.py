"""A multilayer perceptron that runs on NumPy."""

from collections.abc import Iterable
from pkgutil import resolve_name
from typing import Any

import numpy as np

from soo_gym._support.archive import Arrays
from soo_gym._support.checks import Floats, choice

Layer = tuple[Floats, Floats]
_KINDS = {  # networks that do more than apply their layers, by the name that their files give
    "plant_values": "soo_gym.agents.hybrid_networks:ValueNetwork",
    "plant_prices": "soo_gym.agents.hybrid_networks:MarginalValueNetwork",
}


class Network:
    """Layers `x @ weights + biases` with ReLU between them.

    A layer with fewer inputs than it is given values applies to each block of that many, so that
    all generators can share its weights.

    Args:
        layers: Pairs of weights (inputs, outputs) and biases (outputs,).
    """

    def __init__(self, layers: Iterable[Layer]) -> None:
        # Values are rounded as a file holds them. Sums are in double precision, so that an
        # action does not depend on the size of the batch that it was computed in.
        with np.errstate(over="ignore"):
            self.layers = [(_rounded(weights), _rounded(biases)) for weights, biases in layers]
        if not self.layers or self.layers[0][0].ndim != 2:
            raise ValueError("the network has no first layer")
        self.inputs = self.outputs = len(self.layers[0][0])
        for i, (weights, biases) in enumerate(self.layers):
            chained = weights.ndim == 2 and weights.size and self.outputs % len(weights) == 0
            if not chained or biases.shape != weights.shape[1:]:
                raise ValueError(f"layer {i} has weights {weights.shape} and biases {biases.shape}")
            if not (np.isfinite(weights).all() and np.isfinite(biases).all()):
                raise ValueError(f"layer {i} has weights that are not finite")
            self.outputs = self.outputs // len(weights) * len(biases)

    def __call__(self, inputs: Any) -> Floats:
        """The outputs (batch, outputs) for `inputs` (batch, inputs)."""
        values = np.asarray(inputs, dtype=np.float64)
        for i, (weights, biases) in enumerate(self.layers):
            values = (np.maximum(values, 0) if i else values).reshape(-1, len(weights)) @ weights
            values += biases
        return values.reshape(len(inputs), self.outputs)

    def transferred(self, problem: Any) -> "Network | None":
        """The same network for a problem with other equipment, if it carries over to that."""
        return None

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        """The network as JSON and arrays."""
        arrays = {
            f"{name}_{i}": values.astype(np.float32)
            for i, layer in enumerate(self.layers)
            for name, values in zip(("weights", "biases"), layer, strict=True)
        }
        return {"layers": len(self.layers)}, arrays

    @classmethod
    def restored(cls, shape: dict[str, Any], arrays: Arrays) -> "Network":
        """The inverse of `stored`."""
        if "kind" in shape:
            subclass: type[Network] = resolve_name(_KINDS[choice("kind", shape["kind"], _KINDS)])
            return subclass.restored(shape, arrays)
        layers = [(arrays[f"weights_{i}"], arrays[f"biases_{i}"]) for i in range(shape["layers"])]
        return cls(layers)


def _rounded(values: Any) -> Floats:
    return np.asarray(values).astype(np.float32, casting="same_kind").astype(np.float64)
