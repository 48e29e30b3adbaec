"""The distributions of a cell. A family is one module, and one entry here."""

from twoway_dist.errors import InputError, listed
from twoway_dist.model.families.base import Family
from twoway_dist.model.families.bernoulli import Bernoulli
from twoway_dist.model.families.gaussian import Gaussian
from twoway_dist.model.families.negative_binomial import NegativeBinomial
from twoway_dist.model.families.poisson import Poisson

FAMILIES = {family.name: family for family in (Gaussian(), Bernoulli(), Poisson(), NegativeBinomial())}


def family_named(name: str) -> Family:
    if not isinstance(name, str) or name not in FAMILIES:
        raise InputError(f"family must be one of {listed(FAMILIES)}, not {name!r}")
    return FAMILIES[name]
