"""Everything that differs between PyMC 5 with ArviZ 0 and PyMC 6 with ArviZ 1."""

from collections.abc import Mapping, Sequence
from typing import Any


class Differentiable:
    """Gives an Op that defines PyTensor 3's `pullback` the `L_op` that PyTensor 2 calls."""

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Any) -> Any:
        """Return the gradient with respect to each input."""
        raise NotImplementedError

    def L_op(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Any) -> Any:
        """Forward to `pullback`."""
        return self.pullback(inputs, outputs, cotangents)


def inference_data(groups: Mapping[str, Any]) -> Any:
    """Put xarray Datasets in the installed ArviZ's container: InferenceData or DataTree."""
    import arviz
    import xarray

    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xarray.DataTree.from_dict(dict(groups))


def leave_one_out(idata: Any) -> tuple[float, float, Any]:
    """Return PSIS-LOO's expected log score, its standard error and the Pareto shapes."""
    import arviz

    result = arviz.loo(idata, pointwise=True, reff=1.0)
    elpd = result.elpd_loo if arviz.__version__.startswith("0.") else result.elpd
    return float(elpd), float(result.se), result.pareto_k.to_numpy()


def provide_erfcx() -> None:
    """Let truncated normal priors compile on JAX 0.10, which has no `erfcx`."""
    import jax.numpy as jnp
    from jax.scipy import special
    from pytensor.link.jax.dispatch import jax_funcify
    from pytensor.scalar.math import Erfcx

    def erfcx(x: Any) -> Any:
        return 2 * jnp.exp(x * x + special.log_ndtr(-(2**0.5) * x))

    if not hasattr(special, "erfcx"):
        jax_funcify.register(Erfcx)(lambda op, **kwargs: erfcx)
