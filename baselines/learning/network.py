"""The torch form of the network that `Weights` stores."""

from collections.abc import Sequence

from .weights import Weights

try:
    from torch import nn
except ImportError as error:
    raise ImportError(
        'Training needs the train extra. In a checkout, run: pip install ".[train]"'
    ) from error


def pair_network(inputs: int, hidden: Sequence[int]) -> nn.Sequential:
    """A ReLU network with one output, which starts near zero."""
    layers: list[nn.Module] = []
    for width in hidden:
        layers += [nn.Linear(inputs, width), nn.ReLU()]
        inputs = width
    output = nn.Linear(inputs, 1)
    nn.init.normal_(output.weight, std=0.01)
    nn.init.zeros_(output.bias)
    return nn.Sequential(*layers, output)


def export(network: nn.Sequential, features: Sequence[str]) -> Weights:
    """A copy of the network as plain arrays."""
    return Weights(
        tuple(features),
        tuple(
            (layer.weight.detach().cpu().numpy().copy(), layer.bias.detach().cpu().numpy().copy())
            for layer in network
            if isinstance(layer, nn.Linear)
        ),
    )
