"""Any distribution of `bayesmacro.laws` as a PyMC distribution."""

import functools
import inspect

from bayesmacro.aliases import Tensor
from bayesmacro.distributions import base
from bayesmacro.distributions.base import KernelDistribution, KernelRV
from bayesmacro.errors import InputError
from bayesmacro.laws import Law, Mixture


@functools.cache
def from_law(law: type[Law]) -> type[KernelDistribution]:
    """Make a PyMC distribution, with `logp`, `logcdf`, `icdf` and draws, from a subclass of `Law`.

    Parameters
    ----------
    law : type
        Its constructor takes numbers or arrays, which broadcast.

    Returns
    -------
    type
        Used like ``pm.Normal``, with the arguments of that constructor.

    Examples
    --------
    >>> Laplace = bm.distributions.from_law(bm.laws.Laplace)
    >>> print(pm.icdf(Laplace.dist(mu=1, scale=2), 0.25).eval().round(3))
    -0.386
    """
    if not (isinstance(law, type) and issubclass(law, Law)) or law is Mixture:
        raise InputError("Pass a subclass of bm.laws.Law itself. For a mixture, use pm.Mixture.")
    signature = inspect.signature(law)
    op = KernelRV(law.__name__, ",".join(["()"] * len(signature.parameters)) + "->()", law.kernel)

    def dist(*args: Tensor, **kwargs: Tensor) -> Tensor:
        """Create the variable outside a model."""
        bound = signature.bind(
            *args, **{n: kwargs.pop(n) for n in signature.parameters if n in kwargs}
        )
        bound.apply_defaults()
        variable = op.distribution(bound.args, **kwargs)
        if law.discontinuous:
            # The step moves with the location, or with any argument if none is declared as that.
            given = zip(signature.parameters, op.dist_params(variable.owner), strict=True)
            moving = [
                x for n, x in given if n not in law.arguments or law.arguments[n].role == "location"
            ]
            base.mark(moving)
            variable.tag.has_modes = False
        return variable

    rest = inspect.Parameter("kwargs", inspect.Parameter.VAR_KEYWORD)
    vars(dist)["__signature__"] = inspect.Signature([*signature.parameters.values(), rest])
    members = {"dist": staticmethod(dist), "__doc__": law.__doc__}
    return type(law.__name__, (KernelDistribution,), members | {"__module__": __package__})
