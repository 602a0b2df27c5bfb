"""What to tell the user of a fault in the middle of a series."""

from dataclasses import dataclass

import numpy as np

from gicodegen.errors import DataError, GicodegenError, NumericalError
from gicodegen.package.manifest import Reading
from gicodegen.runtime.backends.faults import AT_THE_STATE, OF_DISTRIBUTIONS, Fault
from gicodegen.runtime.method.plan import Plan

SQUARE_ROOT_REMEDY = "Build with square_root=True (--square-root)."
_OF_INPUT = (
    Fault.BAD_Q,
    Fault.BAD_R,
    Fault.BAD_PRIOR,
    Fault.BAD_CHANCES,
    Fault.OUT_OF_BOUNDS,
    Fault.OUTSIDE_SUPPORT,
    Fault.BAD_ARGUMENT,
    Fault.CANNOT_GATE,
)


@dataclass(frozen=True)
class Failure:
    """Why one series has no result, and the row (from 0) at which it went wrong."""

    row: int
    reason: str
    of_input: bool = False
    """The user's numbers are at fault, not the recursion."""
    name: str | None = None
    """The state or measurement that it is about."""

    def __str__(self) -> str:
        return f"row {self.row}: {self.reason}"

    def as_error(self, where: str = "") -> GicodegenError:
        return (DataError if self.of_input else NumericalError)(
            f"{where}{self}", row=self.row, name=self.name, reason=self.reason
        )


def describe(plan: Plan, record: np.ndarray, first_row: int = 0) -> Failure:
    """`record` is one series' entry in a job's `faults`."""
    fault, row, output = Fault(int(record[0])), int(record[1]), int(record[2])
    of_input = fault in _OF_INPUT
    name = plan.manifest.states[output] if fault == Fault.OUT_OF_BOUNDS else None
    if fault in (Fault.F_NOT_FINITE, Fault.H_NOT_FINITE, Fault.CONTRADICTION, *OF_DISTRIBUTIONS):
        name = (plan.manifest.states if fault == Fault.F_NOT_FINITE else plan.manifest.measurements)[output]
    return Failure(first_row + row, _reason(plan, fault, output), of_input, name)


def describe_draw(plan: Plan, record: np.ndarray) -> Failure:
    """As `describe`, of a simulation."""
    if record[0] not in (Fault.F_NOT_FINITE, Fault.H_NOT_FINITE):
        return describe(plan, record)
    names = plan.manifest.states if record[0] == Fault.F_NOT_FINITE else plan.manifest.measurements
    return Failure(
        int(record[1]),
        f"the simulated {names[int(record[2])]!r} is not finite: the model itself is unstable along this "
        "draw, or left a function's domain. Try another seed, a fixed start or a smaller Q.",
        name=names[int(record[2])],
    )


def imprecision(row: int) -> str:
    return (
        f"row {row}: a variance, of a state or a combination of states, fell by more than ten orders of "
        f"magnitude, so the estimates may have lost precision. Narrow P0, or give Q and R a little "
        "variance in every direction. For live data, square_root=True (--square-root) may be enough."
    )


def _reason(plan: Plan, fault: Fault, output: int) -> str:
    manifest = plan.manifest
    if fault in OF_DISTRIBUTIONS:
        return _of_distribution(plan, fault, output)
    match fault:
        case Fault.F_NOT_FINITE | Fault.H_NOT_FINITE:
            return _not_finite(plan, fault == Fault.H_NOT_FINITE, output)
        case Fault.BAD_Q if output == AT_THE_STATE:
            return (
                "Q depends on the state, and has turned negative or indefinite where the estimate went. "
                "Write it with Abs(x) or Max(x, 0), or take the state's logarithm as the state."
            )
        case Fault.BAD_Q | Fault.BAD_R:
            return (
                f"{'Q' if fault == Fault.BAD_Q else 'R'}, or the variance of a noise, is not finite and "
                "positive semidefinite. Check the values of the params and inputs that it holds."
            )
        case Fault.BAD_PRIOR:
            return "m0 is not finite, or P0 is not positive semidefinite. Check the params that they hold."
        case Fault.BAD_CHANCES:
            return (
                "the chances of the modes are not numbers from 0 to 1 that sum to 1, or leave the first mode "
                "open. Check the params that they hold, or give first_mode=."
            )
        case Fault.LOST_POSITIVITY:
            return f"a covariance is no longer positive semidefinite. {_positivity_remedy(plan)}"
        case Fault.LOST_PRECISION:
            return (
                "a reading is so much sharper than its prediction that the plain form has lost precision, "
                f"unless the estimate is simply diverging. {SQUARE_ROOT_REMEDY}"
            )
        case Fault.CONTRADICTION:
            return (
                f"the reading of {manifest.measurements[output]!r} differs from a prediction that has no "
                "variance, so the model calls it impossible. Give R or Q some variance."
            )
        case Fault.OUT_OF_BOUNDS:
            return (
                f"{manifest.states[output]!r} is known exactly, from its prior or a reading without noise, "
                "and lies outside its bounds. Check m0 and the readings, or give P0 or R some variance."
            )
        case Fault.CONSTRAINT_UNMET:
            return (
                f"the constraint {manifest.constraints[output].text} = 0 cannot be met near the state: it "
                "contradicts the others or follows from them, or has no slope there, as at a circle's "
                "centre. Start m0 near the constraints, and leave out one that is redundant."
            )
        case Fault.TOO_MANY_STEPS:
            return (
                "the gap would take over ten million integration steps. Check the unit of the time stamps"
                f"{' and max_step' * bool(manifest.max_step)}, and that the drift neither blows up nor "
                "chatters at a jump. If a state starts at zero with no variance, give it some in P0 or Q."
            )
    return "the estimate diverged: it is no longer finite. Check the prior, Q, R and the scale of the data."


def _of_distribution(plan: Plan, fault: Fault, sensor: int) -> str:
    name = plan.manifest.measurements[sensor]
    reading = next(each for each in plan.manifest.readings if each.sensor == sensor)
    match fault:
        case Fault.OUTSIDE_SUPPORT:
            return (
                f"the reading of {name!r} is not a value that its distribution can take, which is "
                f"{_support(reading)}. Correct it, or leave it empty."
            )
        case Fault.BAD_ARGUMENT:
            return (
                f"an argument of the distribution of {name!r} is out of range. A spread must be above 0, a "
                "rate not below, trials whole, chances from 0 to 1 with weights that sum to 1, and a lower "
                "limit below the upper. Check the params and inputs that they hold, and keep a state in "
                "range with exp."
            )
        case Fault.CANNOT_GATE:
            return (
                f"gate= (--gate) cannot judge {name!r}, which is a LogDensity. Run without it, and give "
                "the density heavy tails."
            )
        case Fault.NO_CHANCE:
            return (
                f"the reading of {name!r} has no chance at any state within reach of the estimate. Check the "
                "reading, and that its distribution's arguments are in range there."
            )
    return (
        f"the likelihood of {name!r} is too sharp or too rough to integrate over the estimate's spread. "
        "Narrow P0 or Q, or check the scale of the reading."
    )


def _support(reading: Reading) -> str:
    if "LogDensity" in reading.families or not reading.discrete:
        return f"a {'whole ' * reading.discrete}number from its lower limit to its upper"
    return f"a whole number from 0{' to the number of trials' if 'Binomial' in reading.families else ' up'}"


def _not_finite(plan: Plan, of_h: bool, output: int) -> str:
    manifest = plan.manifest
    function = "h" if of_h else "the drift" if manifest.continuous else "f"
    name = (manifest.measurements if of_h else manifest.states)[output]
    remedy = "Check the params and inputs, or try a tighter prior"
    if (plan.h if of_h else plan.f).sampled[output]:
        remedy += (
            "; quadrature evaluates it several standard deviations from the mean, fewer at a lower order"
        )
    return (
        f"the moments of {function} for {name!r} are not finite: they overflowed as the estimate "
        f"diverged, or a value left a function's domain. {remedy}."
    )


def _positivity_remedy(plan: Plan) -> str:
    remedies = []
    if any(part.rule and part.rule.covariance_weights.min() < 0 for part in (plan.f, plan.h)):
        remedies.append("The unscented rule has a negative weight: raise kappa or alpha.")
    if not plan.settings.square_root:
        remedies.append("For live data, build with square_root=True (--square-root).")
    return " ".join(remedies) or "Check the prior, Q and R."
