"""The results that users hold: a posterior that can also look ahead and draw itself."""

import os
from typing import TYPE_CHECKING, Self, Unpack

from gicodegen.runtime.algorithms.forecast import forecast
from gicodegen.runtime.algorithms.readings import Measurements, predicted_measurements
from gicodegen.runtime.data.accepted import Inputs, Stamps
from gicodegen.runtime.results.grouped import Grouped
from gicodegen.runtime.results.posterior import Posterior
from gicodegen.runtime.results.ragged import Ragged

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gicodegen.plots import PlotOptions


class Result(Posterior):
    __doc__ = Posterior.__doc__

    def forecast(
        self, steps: int | None = None, *, times: Stamps | None = None, inputs: Inputs | None = None
    ) -> Self:
        """The states of further rows, with no readings: `steps` of them at the median gap, or at `times`."""
        return forecast(self, steps, times, inputs)._as(type(self))

    def predicted_measurements(self, noise: bool = True) -> Measurements:
        """The distribution of each row's readings under its estimate, or without `noise`, of h less R."""
        return predicted_measurements(self, noise)

    def plot(self, path: str | os.PathLike[str] | None = None, **options: "Unpack[PlotOptions]") -> "Figure":
        """Draw the states and readings; or with `density` or `diagnostics`, those. See docs/plots.md."""
        from gicodegen.plots import plot_result

        return plot_result(self, path, **options)


class GroupedResult(Grouped[Result]):
    __doc__ = Grouped.__doc__


class RaggedResult(Ragged[Result], GroupedResult):
    __doc__ = Grouped.__doc__
