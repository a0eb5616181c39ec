"""The shapes of error laws, which several models share."""

import numpy as np

from bayesmacro import laws
from bayesmacro.aliases import Params
from bayesmacro.core.parameters import Parameter, positive, share
from bayesmacro.core.priors import Prior
from bayesmacro.kernels.garch import ERRORS

_LAWS: dict[str, type[laws.Law]] = {
    "normal": laws.Normal,
    "t": laws.StudentT,
    "nal": laws.NAL,
    "convoluted-nal": laws.ConvolutedNAL,
    "jumps": laws.JumpMixture,
}
_DEGREES = Prior("Gamma", alpha=2, beta=0.1, lower=2)
_EVEN = Prior("Beta", alpha=2, beta=2)
# Sizes are relative to the sd of the law's normal part. The ranges stop a part from collapsing.
_SHAPES = {
    parameter.name: parameter
    for parameter in [
        Parameter("nu", _DEGREES, 2, np.inf, loc=8.0, scale=6.0, search=(2.05, 500)),
        positive("scale_left", 1, 0.7, search=(0.1, 20)),
        positive("scale_right", 1, 0.7, search=(0.1, 20)),
        share("weight", 2, 2),
        positive("jump_up", 2.5, 0.6, search=(0.5, 30)),
        positive("jump_down", 2.5, 0.6, search=(0.5, 30)),
        positive("jump_rate", 0.07, 1, search=(0, 1)),
        Parameter("p_up", _EVEN, 0, 1, closed=True, loc=0.5, scale=1.0, search=(0, 1)),
    ]
}


def shape_parameters(errors: str) -> list[Parameter]:
    """Declare the parameters that set an error law's shape."""
    return [_SHAPES[name] for name in ERRORS[errors].shape]


def unit_law(errors: str, p: Params) -> laws.Law:
    """Return an error law whose normal part has mean 0 and sd 1."""
    arguments, _, _ = ERRORS[errors].unit([p[name] for name in ERRORS[errors].shape])
    return _LAWS[errors](*arguments)


def standard_law(errors: str, p: Params) -> laws.Law:
    """Return an error law with mean 0 and variance 1."""
    _, mean, spread = ERRORS[errors].unit([p[name] for name in ERRORS[errors].shape])
    return unit_law(errors, p).rescaled(-mean / spread, 1 / spread)
