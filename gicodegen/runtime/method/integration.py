"""What both back ends need to know to integrate a drift."""

from gicodegen.package.manifest import Forcing, Manifest
from gicodegen.package.sources import Package


def forcing_of(manifest: Manifest) -> Forcing:
    """Interface 1 does not say how a drift depends on time, so it is taken to vary in every way."""
    unknown = manifest.interface == 1 and manifest.uses_time and manifest.f.terms > 0
    return manifest.forcing or Forcing(0, 0, 0, varies=unknown, additive=not unknown)


def hides_its_forcing(package: Package) -> bool:
    """Whether it is of interface 1, and its drift may hold a function of the time."""
    if not package.manifest.continuous or package.manifest.forcing or not forcing_of(package.manifest).varies:
        return False
    code = package.numpy_module.f_terms.__code__
    return "time" in code.co_varnames and bool(code.co_names)


def is_linear(manifest: Manifest) -> bool:
    """Whether dx = (A x + b(t)) dt + dW, with A and Q constant from one switch to the next."""
    f = manifest.f
    return all(output.affine for output in f.outputs) and not f.diffusion and forcing_of(manifest).additive
