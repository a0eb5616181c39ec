"""The distributions by name, and any of them as a model's standardised errors."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from typing_extensions import TypeAliasType

from bayesmacro import checks, laws
from bayesmacro.aliases import Params, Tensor, Tree
from bayesmacro.laws.base import Law, with_role
from bayesmacro.parameters import Parameter

#: The name of a built-in distribution, or any subclass of `Law`.
LawLike = TypeAliasType("LawLike", str | type[Law])

REGISTRY: dict[str, type[Law]] = {
    "normal": laws.Normal,
    "t": laws.StudentT,
    "skew-t": laws.SkewT,
    "laplace": laws.Laplace,
    "asymmetric-laplace": laws.AsymmetricLaplace,
    "normal-laplace": laws.NormalLaplace,
    "nal": laws.NAL,
    "convoluted-nal": laws.ConvolutedNAL,
    "normal-mixture": laws.NormalMixture,
    "jumps": laws.JumpMixture,
}
_NAMES: dict[str, type[Law]] = {**REGISTRY, "c-nal": laws.ConvolutedNAL}


def resolve(law: Tree, argument: str = "family") -> type[Law]:
    """Return the class that a user names or passes, which must declare a location and a scale."""
    if not (isinstance(law, type) and issubclass(law, Law)):
        return _NAMES[checks.choice(argument, law, _NAMES)]
    with_role(law, "location")
    with_role(law, "scale")
    return law


def identifier(law: type[Law]) -> LawLike:
    """Invert `resolve`. A user's class stands for itself."""
    return next((name for name, known in REGISTRY.items() if known is law), law)


@dataclass(frozen=True)
class Innovations:
    """A distribution with mean 0 and variance 1, and a model's `names` for its shape parameters.

    Those are its arguments once the first location is 0 and the first scale is 1.
    """

    law: type[Law]
    names: tuple[str, ...]

    @classmethod
    def of(cls, errors: LawLike, taken: Collection[str] = ()) -> "Innovations":
        """Describe errors. A name that the model has `taken` gets the prefix "error_"."""
        law = resolve(errors, "errors")
        return cls(law, tuple(f"error_{name}" if name in taken else name for name in _shape(law)))

    def parameters(self) -> list[Parameter]:
        """Declare the shape parameters."""
        declared: list[Tensor] = [self.law.arguments[name].of_errors for name in _shape(self.law)]
        return [
            replace(parameter, name=name)
            for parameter, name in zip(declared, self.names, strict=True)
        ]

    def with_shape(self, values: Sequence[Tensor]) -> Law:
        """Return the distribution, given its shape parameters in order."""
        unit = {with_role(self.law, "location")[0]: 0.0, with_role(self.law, "scale")[0]: 1.0}
        return self.law(**unit, **dict(zip(_shape(self.law), values, strict=True))).standardised()

    def __call__(self, p: Params) -> Law:
        """Return the distribution, given a model's parameters."""
        return self.with_shape([p[name] for name in self.names])


def _shape(law: type[Law]) -> list[str]:
    pinned = with_role(law, "location")[0], with_role(law, "scale")[0]
    return [
        n
        for n, argument in law.arguments.items()
        if n not in pinned and argument.role != "constant"
    ]
