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


def variable_name(name: str) -> str:
    """Return a parameter's name as PyMC and xarray accept it: without "/" or "::"."""
    return name.replace("/", "_per_").replace(":", "_")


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
    """Let truncated normal priors compile: PyTensor 2 looks for `erfcx` in TensorFlow."""
    from jax.scipy import special
    from pytensor.link.jax.dispatch import jax_funcify
    from pytensor.scalar.math import Erfcx

    jax_funcify.register(Erfcx)(lambda op, **kwargs: special.erfcx)
