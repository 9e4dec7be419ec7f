"""The functions that the front ends read by name."""

from .function import Function
from .hyperbolic import (
    HyperbolicCosine,
    HyperbolicSine,
    HyperbolicTangent,
    InverseHyperbolicCosine,
    InverseHyperbolicSine,
    Sigmoid,
)
from .transcendental import Exponential, Logarithm
from .trigonometric import Arccosine, Arcsine, Arctangent, Cosine, Sine

BY_NAME: dict[str, Function] = {
    function.name: function
    for function in (
        Exponential(),
        Logarithm(),
        Sine(),
        Cosine(),
        Arcsine(),
        Arccosine(),
        Arctangent(),
        HyperbolicSine(),
        HyperbolicCosine(),
        HyperbolicTangent(),
        InverseHyperbolicSine(),
        InverseHyperbolicCosine(),
        Sigmoid(),
    )
}
