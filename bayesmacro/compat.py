"""Everything that differs between PyMC 5 with ArviZ 0 and PyMC 6 with ArviZ 1."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from bayesmacro.aliases import Array, Tensor

#: ArviZ 0's InferenceData, or xarray's DataTree.
InferenceData: TypeAlias = Any


class Differentiable:
    """Gives an Op that defines PyTensor 3's `pullback` the `L_op` that PyTensor 2 calls."""

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Tensor
    ) -> Tensor:
        """Return the gradient with respect to each input."""
        raise NotImplementedError

    def L_op(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Tensor
    ) -> Tensor:
        """Forward to `pullback`."""
        return self.pullback(inputs, outputs, cotangents)


class Shaped:
    """Gives an Op that defines `output_shapes` an `infer_shape`. PyTensor 2 passes a graph too."""

    def output_shapes(self, node: Tensor, input_shapes: Sequence[Tensor]) -> list[Tensor]:
        """Return each output's shape, as a tuple of scalar tensors."""
        raise NotImplementedError

    def infer_shape(self, *arguments: Tensor) -> list[Tensor]:
        """Forward to `output_shapes`."""
        return self.output_shapes(*arguments[-2:])


def variable_name(name: str) -> str:
    """Return a parameter's name as PyMC and xarray accept it: without "/" or "::"."""
    return name.replace("/", "_per_").replace(":", "_")


def inference_data(groups: Mapping[str, object]) -> InferenceData:
    """Put xarray Datasets in the installed ArviZ's container: InferenceData or DataTree."""
    import arviz
    import xarray

    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xarray.DataTree.from_dict(dict(groups))


def leave_one_out(idata: InferenceData) -> tuple[float, float, Array]:
    """Return PSIS-LOO's expected log score, its standard error and the Pareto shapes."""
    import arviz

    result = arviz.loo(idata, pointwise=True, reff=1.0)
    elpd = result.elpd_loo if arviz.__version__.startswith("0.") else result.elpd
    return float(elpd), float(result.se), result.pareto_k.to_numpy()


def sensitivity(idata: InferenceData, names: Sequence[str], group: str) -> list[float]:
    """Return each variable's sensitivity to scaling the "prior" or the "likelihood" by a power."""
    import arviz

    if not hasattr(arviz, "psense"):
        return power_scaling(idata, names, group)
    result = arviz.psense(idata, var_names=names, group=group)
    return [float(result[name]) for name in names]


def power_scaling(idata: InferenceData, names: Sequence[str], group: str) -> list[float]:
    """Stand in for ArviZ 1's `psense`: a cumulative Jensen-Shannon distance."""
    import numpy as np

    terms = idata[f"log_{group}"].data_vars.values()
    total = sum(x.to_numpy().reshape(x.shape[0] * x.shape[1], -1).sum(axis=1) for x in terms)

    def distance(x: Array, power: float) -> float:
        order = np.argsort(x)
        weights = np.exp((power - 1) * (total - np.mean(total)))[order]
        p = np.arange(1, len(x)) / len(x)
        q = weights.cumsum()[:-1] / weights.sum()
        widths = np.diff(x[order])
        middle = (p + q) / 2
        divergence = widths @ (p * np.log2(p / middle) + q * np.log2(q / middle))
        return float(np.sqrt(max(divergence, 0) / (widths @ (p + q))))

    draws = (idata["posterior"][name].to_numpy().ravel() for name in names)
    moved = (sum(max(distance(x, a), distance(-x, a)) for a in (0.99, 1.01)) for x in draws)
    return [float(value / (2 * np.log2(1.01))) for value in moved]
