"""A trained gate network as plain arrays: its file format, and inference in NumPy."""

from __future__ import annotations

import hashlib
import io
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ridematch_env import __version__
from ridematch_env.core import FEATURES, Floats32, RideMatchError, write_atomically

FORMAT, FORMAT_VERSION = "ridematch-weights", 1


@dataclass(frozen=True, eq=False)
class Weights:
    """A network that maps one pair's features to a logit; the pair is allowed if it is positive.

    Every layer but the last is followed by a ReLU. Inputs are named, so that weights keep working
    when a later release adds features.
    """

    features: tuple[str, ...]
    layers: tuple[tuple[Floats32, Floats32], ...]  # a matrix (outputs, inputs) and a bias each
    notes: Mapping[str, Any] = field(default_factory=dict)  # how they were trained

    def __post_init__(self) -> None:
        feature_columns(self.features)
        width = len(self.features)
        for index, (matrix, bias) in enumerate(self.layers):
            if bias.ndim != 1 or matrix.shape != (len(bias), width):
                raise RideMatchError(f"Layer {index} does not fit its {width} inputs.")
            if not (np.isfinite(matrix).all() and np.isfinite(bias).all()):
                raise RideMatchError(f"Layer {index} holds NaN or infinity; train it again.")
            width = len(bias)
        if not self.layers or width != 1:
            raise RideMatchError("The last layer must have one output.")

    @cached_property
    def _columns(self) -> list[int]:
        return feature_columns(self.features)

    @property
    def digest(self) -> str:
        """A short fingerprint of the numbers."""
        numbers = b"".join(array.tobytes() for layer in self.layers for array in layer)
        return hashlib.sha256(numbers).hexdigest()[:16]

    def logits(self, features: Floats32) -> Floats32:
        """One logit for each row of `LookAhead.features`."""
        values = features[:, self._columns]
        for matrix, bias in self.layers[:-1]:
            values = values @ matrix.T
            values += bias
            np.maximum(values, 0, out=values)
        matrix, bias = self.layers[-1]
        return values @ matrix[0] + bias[0]

    def save(self, path: str | Path) -> None:
        header = {
            "format": FORMAT,
            "version": FORMAT_VERSION,
            "package_version": __version__,
            "features": self.features,
            "layers": len(self.layers),
            "notes": dict(self.notes),
        }
        arrays: dict[str, Any] = {"header": np.array(json.dumps(header))}
        for index, layer in enumerate(self.layers):
            arrays[f"matrix_{index}"], arrays[f"bias_{index}"] = layer
        buffer = io.BytesIO()
        np.savez(buffer, **arrays)
        write_atomically(path, buffer.getvalue())

    @staticmethod
    def load(path: str | Path) -> Weights:
        if not Path(path).is_file():
            raise RideMatchError(f"There is no file {path}; give a weights.npz from training.")
        content = io.BytesIO(Path(path).read_bytes())
        try:
            with np.load(content, allow_pickle=False) as archive:
                header = json.loads(str(archive["header"]))
                if header["format"] != FORMAT:
                    raise KeyError("format")
                if header["version"] > FORMAT_VERSION:
                    raise RideMatchError(
                        f"It has format version {header['version']}, and this release reads up "
                        f"to {FORMAT_VERSION}. Upgrade ridematch-env."
                    )
                layers = tuple(
                    (
                        archive[f"matrix_{index}"].astype(np.float32),
                        archive[f"bias_{index}"].astype(np.float32),
                    )
                    for index in range(header["layers"])
                )
            return Weights(tuple(header["features"]), layers, header["notes"])
        except RideMatchError as error:
            raise RideMatchError(f"Cannot use {path}. {error}") from None
        except Exception:  # The zip, NumPy and JSON readers each have their own ways to fail.
            raise RideMatchError(
                f"{path} is damaged or is not a RideMatch weights file. Give the weights.npz that "
                "ridematch-train wrote; for a saved SB3 model, use evaluate_agent."
            ) from None


def feature_columns(names: tuple[str, ...]) -> list[int]:
    """Where the named features are in `FEATURES`."""
    unknown = [name for name in names if name not in FEATURES]
    if unknown or not names:
        raise RideMatchError(
            f"Unknown features {unknown}. Choose one or more of {', '.join(FEATURES)}."
        )
    return [FEATURES.index(name) for name in names]
