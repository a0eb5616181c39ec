"""Keep ``pm.sample`` from choosing NUTS where a density is discontinuous.

Gradients do not see a step, so NUTS runs to its longest paths there and barely moves. Variables
that move a step are tagged, and a slice sampler (Neal, 2003) claims them.
"""

from collections.abc import Iterable

import pymc as pm
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import Competence
from pytensor.graph.traversal import ancestors

from bayesmacro.aliases import Tensor
from bayesmacro.errors import ConvergenceWarning, warn


def mark(parameters: Iterable[Tensor], multimodal: bool = False) -> None:
    """Tag the random variables that these tensors directly depend on."""
    model = pm.Model.get_context(error_if_none=False)
    variables = [] if model is None else model.free_RVs
    for node in ancestors(parameters, blockers=variables):
        if node in variables:
            node.tag.has_modes = multimodal or getattr(node.tag, "has_modes", False)


class SliceAcrossSteps(pm.Slice):
    """PyMC's slice sampler, for the variables that `mark` has tagged."""

    def __init__(self, vars: Tensor = None, **kwargs: Tensor) -> None:
        super().__init__(vars, **kwargs)
        variables = pm.modelcontext(kwargs.get("model")).values_to_rvs
        if any(getattr(variables[value].tag, "has_modes", False) for value in self.vars):
            warn(
                ConvergenceWarning(
                    "This likelihood is discontinuous, with narrow peaks that a single chain can "
                    "miss. pm.sample will use slice steps. pm.sample_smc, or the model's own "
                    ".sample(), explores it better."
                )
            )

    @staticmethod
    def competence(var: Tensor, has_grad: bool) -> Competence:
        """Claim a tagged continuous variable, and no other."""
        tagged = hasattr(var.tag, "has_modes") and var.dtype.startswith("float")
        return Competence.IDEAL if tagged else Competence.INCOMPATIBLE


STEP_METHODS.append(SliceAcrossSteps)
