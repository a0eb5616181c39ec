"""Record a user's JAX method once, and explain what went wrong if that fails.

The record is all that is used afterwards. So a compiled program belongs to the equations
themselves, and a method that is redefined, or that reads a changed attribute, gets a new one.
"""

import difflib
import hashlib
from collections.abc import Callable, Iterator, Mapping

import jax
import numpy as np
from jax.extend import core

from bayesmacro import checks
from bayesmacro.aliases import Tensor, Tree
from bayesmacro.errors import InputError

_REMEDIES = {
    jax.errors.TracerBoolConversionError: (
        "uses a traced value in a Python `if`, `and`, `or`, `min` or `max`. Write "
        "jnp.where(condition, a, b), `&`, `|`, jnp.minimum or jnp.maximum."
    ),
    jax.errors.TracerArrayConversionError: (
        "passes a traced value to NumPy or SciPy. Use jax.numpy or jax.scipy instead."
    ),
    jax.errors.TracerIntegerConversionError: (
        "indexes a Python list with a traced value. Make the list a jnp.array."
    ),
    jax.errors.ConcretizationTypeError: (
        "needs a plain number from a traced value, as float() and the math module do. Use "
        "jax.numpy instead."
    ),
}


class Named(dict[str, Tensor]):
    """Parameter values, with a helpful error for a name that was not declared."""

    def __missing__(self, name: str) -> Tensor:
        close = difflib.get_close_matches(str(name), list(self), n=1)
        raise InputError(
            f"reads the unknown parameter {name!r}. Declare it in `parameters`, or use one of "
            f"{checks.listing(self, 30)}.{f' Did you mean {close[0]!r}?' if close else ''}"
        )


class Traced:
    """A function of arrays, as the operations that it performed on example arguments.

    Attributes
    ----------
    result : pytree
        The shape and type of each leaf that it returns.
    digest : str
        Changes with the operations and with every constant in them.
    """

    def __init__(self, label: str, function: Callable[..., Tree], *examples: Tree) -> None:
        try:
            self._jaxpr, self.result = jax.make_jaxpr(function, return_shape=True)(*examples)
        except InputError as error:
            joint = ": " if str(error)[0].isupper() else " "
            raise InputError(f"{label}{joint}{error}") from error
        except Exception as error:
            general = f"raised {type(error).__name__}: {error}. Correct the line shown above."
            raise InputError(f"{label} {_REMEDIES.get(type(error), general)}") from error
        # JAX keeps a view of each array that the function read, which its owner may edit later.
        self._constants = [np.array(constant) for constant in self._jaxpr.consts]
        digest = hashlib.sha256(f"{self._jaxpr} {jax.tree.structure(self.result)}".encode())
        for constant in _constants(self._jaxpr):
            digest.update(np.asarray(constant).tobytes())
        self.digest = digest.hexdigest()

    def reads_beyond(self, count: int) -> Tree:
        """Say of each result whether it may depend on any but the first `count` input leaves."""
        jaxpr = self._jaxpr.jaxpr
        later = set(map(id, jaxpr.invars[count:]))
        for equation in jaxpr.eqns:
            if not later.isdisjoint(map(id, equation.invars)):
                later.update(map(id, equation.outvars))
        return jax.tree.structure(self.result).unflatten([id(x) in later for x in jaxpr.outvars])

    def __call__(self, *arguments: Tree) -> Tree:
        """Repeat the operations on arguments shaped like the examples."""
        owned = self._jaxpr.replace(consts=self._constants)
        leaves = core.jaxpr_as_fun(owned)(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(self.result), leaves)


def _constants(jaxpr: Tree) -> Iterator[Tensor]:
    """Yield the constants of a jaxpr and of those inside it, which its text abbreviates."""
    yield from getattr(jaxpr, "consts", ())
    inner: Tree = getattr(jaxpr, "jaxpr", jaxpr)
    atoms = [*inner.outvars, *(atom for equation in inner.eqns for atom in equation.invars)]
    yield from (atom.val for atom in atoms if isinstance(atom, core.Literal))
    for equation in inner.eqns:
        for value in jax.tree.leaves(equation.params):
            if hasattr(value, "eqns"):
                yield from _constants(value)


def leaves_by_name(tree: Tree, root: str) -> Mapping[str, Tree]:
    """Name each leaf by its path, or by `root` where the path has no name in it."""
    named = {}
    for path, leaf in jax.tree.leaves_with_path(tree):
        name = jax.tree_util.keystr(path, simple=True, separator="_")
        named[name if name[:1].isalpha() else f"{root}_{name}".rstrip("_")] = leaf
    return named
