"""A package, a method and a back end, put together."""

import warnings
from collections.abc import Callable
from dataclasses import asdict, replace

import numpy as np

from gicodegen.common.lazy import cached_property
from gicodegen.errors import BuildError, GicodegenWarning, ModelError
from gicodegen.package.manifest import Manifest, Settings
from gicodegen.package.sources import Package
from gicodegen.runtime.backends.diffuse.backend import DiffuseStart
from gicodegen.runtime.backends.head_start import HeadStart
from gicodegen.runtime.backends.input_uses import InputUses
from gicodegen.runtime.backends.jobs import Backend, Values
from gicodegen.runtime.backends.linear.backend import LinearFirst
from gicodegen.runtime.backends.linear.choice import is_large, is_linear
from gicodegen.runtime.backends.native.backend import NativeBackend
from gicodegen.runtime.backends.native.toolchain import find_toolchain
from gicodegen.runtime.backends.precision import PlainFirst, SquareRootForm, foresees_loss
from gicodegen.runtime.backends.probe import Probe
from gicodegen.runtime.backends.vectorised.backend import NumpyBackend
from gicodegen.runtime.data.problem import Problem
from gicodegen.runtime.method.diffuse import check_diffuse
from gicodegen.runtime.method.integration import hides_its_forcing
from gicodegen.runtime.method.plan import Plan, SettingChanges, choose_settings, make_plan

BACKENDS = ("auto", "cython", "numpy")

_warned: set[str] = set()


class Engine:
    def __init__(self, package: Package, settings: Settings, backend: str) -> None:
        if backend not in BACKENDS:
            raise BuildError(f"unknown backend {backend!r}. Choose one of {', '.join(BACKENDS)}.")
        self.package, self.manifest, self.wanted_backend = package, package.manifest, backend
        self.plan = make_plan(package.manifest, settings)
        check_diffuse(self.manifest, self.manifest.diffuse, ModelError)
        self.probe = Probe(package, self.plan)
        if hides_its_forcing(package):
            message = (
                f"the package {self.manifest.name!r} is too old to say where its drift switches in time, or "
                "how fast it varies, so a short pulse may be stepped over. Build its model again."
            )
            warnings.warn(GicodegenWarning(message, kind="outdated"), stacklevel=3)

    @cached_property
    def backend(self) -> Backend:
        if not self._can_compile(cplusplus=False):
            return self.numpy
        if self._is_large_and_linear:
            return LinearFirst(self.package, lambda: self._compiled)
        return self._compiled

    @cached_property
    def _is_large_and_linear(self) -> bool:
        return is_large(self.manifest) and not self.plan.settings.square_root

    @cached_property
    def _compiled(self) -> Backend:
        return self._precise(HeadStart if self.wanted_backend == "auto" else NativeBackend)

    @cached_property
    def numpy(self) -> Backend:
        return self._precise(NumpyBackend)

    @cached_property
    def differentiating(self) -> Backend:
        """The back end for gradients. Those in forward mode are compiled as C++."""

        def in_forward_mode() -> Backend:
            return self._compiled if self._can_compile(cplusplus=True) else self.numpy

        if self.backend.name != "cython":
            return self.numpy
        has_adjoint = is_linear(self.manifest) and not self.plan.settings.square_root
        return LinearFirst(self.package, in_forward_mode) if has_adjoint else in_forward_mode()

    def native(self, may_compile: bool) -> NativeBackend:
        """The compiled back end by itself. If it was asked for by name, it may always compile."""
        return self._natives[may_compile or self.wanted_backend == "cython"]

    @cached_property
    def _natives(self) -> tuple[NativeBackend, ...]:
        return tuple(NativeBackend(self.package, self.plan, may_compile) for may_compile in (False, True))

    def _precise(self, kind: Callable[[Package, Plan], Backend]) -> Backend:
        def square_root() -> Backend:
            plan = _in_square_root_form(self.plan)
            general = for_tails = kind(self.package, plan)
            if kind is not NumpyBackend and self._is_large_and_linear:
                for_tails = LinearFirst(self.package, lambda: general, square_root=True)
            inner = DiffuseStart(general, for_tails, self.package, plan)
            return SquareRootForm(inner, self.probe)

        if self.plan.settings.square_root:
            return square_root()
        return PlainFirst(kind(self.package, self.plan), square_root, self.probe)

    @cached_property
    def input_uses(self) -> InputUses:
        return InputUses(self.package.numpy_module, self.plan)

    def require_inputs(self, problem: Problem) -> None:
        """Refuse an empty input in a row that needs it."""
        if self.manifest.inputs and np.isnan(problem.inputs).any():
            self.input_uses.require(problem)

    def for_live_use(self, values: Values) -> "Engine":
        """Live rows cannot be run again, so their form is chosen from the prior and noises."""
        if self.plan.settings.square_root or not foresees_loss(self.probe, values):
            return self
        return Engine(self.package, _in_square_root_form(self.plan).settings, self.wanted_backend)

    def _can_compile(self, cplusplus: bool) -> bool:
        if self.wanted_backend == "numpy":
            return False
        try:
            find_toolchain(cplusplus)
        except BuildError as error:
            if self.wanted_backend == "cython":
                raise
            message = (
                f"{error} Until then {'gradients run' if cplusplus else 'models run'} on NumPy, far slower."
            )
            if message not in _warned:
                _warned.add(message)
                warnings.warn(message, GicodegenWarning, stacklevel=2)
            return False
        return True

    def __reduce__(self) -> tuple:
        # As source text, so that whoever receives it compiles for their own processor.
        sources = (self.manifest.to_json(), self.package.cython_source, self.package.numpy_source)
        return restore_engine, (*sources, asdict(self.plan.settings), self.wanted_backend)


def _in_square_root_form(plan: Plan) -> Plan:
    return replace(plan, settings=replace(plan.settings, square_root=True))


def restore_engine(manifest: str, cython: str, numpy: str, settings: SettingChanges, backend: str) -> Engine:
    """Pickles name this function, so it keeps its place and its arguments."""
    return Engine(
        Package(Manifest.from_json(manifest), cython, numpy), choose_settings(Settings(), **settings), backend
    )
