"""What the user wants of `filter` or `smooth`."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, TypedDict

from gicodegen.cli.options.common import OUTPUT, RUN, Option, TablePath, Threads, check_outputs, numbers
from gicodegen.cli.options.data import DataOptions
from gicodegen.cli.options.future import file_of
from gicodegen.errors import DataError
from gicodegen.plots import check_plot_path
from gicodegen.runtime.data.limits import MOST_ROWS
from gicodegen.runtime.results.marginals import read_chances
from gicodegen.runtime.results.posterior import Posterior
from gicodegen.tables import check_writable

PLOTS = ("plot", "plot_density", "plot_diagnostics")
NEEDING_COVARIANCES = ("fitted", "quantiles", "plot", "plot_density")


class Arguments(TypedDict):
    covariances: str
    innovations: bool | str
    gate: float | None
    recover: int | None
    iterations: int
    threads: int | None


@dataclass(frozen=True)
class EstimateOptions:
    out: TablePath = None
    covariances: Annotated[
        str, Option(OUTPUT, "KIND", "diagonal (default) writes the _std columns; none saves their memory.")
    ] = "diagonal"
    innovations: Annotated[
        bool,
        Option(OUTPUT, None, "Add each reading minus its prediction, with its deviation."),
    ] = False
    fitted: Annotated[
        bool,
        Option(OUTPUT, None, "Add each measurement as the estimate implies it, with its deviation."),
    ] = False
    quantiles: Annotated[
        str | None, Option(OUTPUT, "Q,...", "Add each state's quantiles at these chances, such as 0.05,0.95.")
    ] = None
    at: Annotated[
        list[str] | None, Option(OUTPUT, "TIME,...", "Write the estimates at these times, not at the rows'.")
    ] = None
    every: Annotated[
        float | None,
        Option(OUTPUT, "GAP", "Write the estimates at this even gap, in the model's unit of time."),
    ] = None
    forecast: Annotated[
        int | None, Option(OUTPUT, "N", "Add this many rows past the end.", least=1, most=MOST_ROWS)
    ] = None
    future: Annotated[
        list[str] | None,
        Option(OUTPUT, "FILE", "Forecast with the inputs and stamps in this file, or with NAME=VALUE,..."),
    ] = None
    plot: Annotated[
        Path | None, Option(OUTPUT, "FILE", "Draw the states and readings: .png, .svg or .pdf.")
    ] = None
    track: Annotated[
        str | None, Option(OUTPUT, "X,Y", "Let --plot draw one state against another, with error ellipses.")
    ] = None
    plot_density: Annotated[Path | None, Option(OUTPUT, "FILE", "Draw the states' densities.")] = None
    plot_diagnostics: Annotated[Path | None, Option(OUTPUT, "FILE", "Draw the innovations.")] = None
    gate: Annotated[
        float | None,
        Option(
            RUN,
            "P",
            "Reject readings outside the interval that holds this share of good ones, such as 0.999.",
        ),
    ] = None
    recover: Annotated[
        int | None,
        Option(
            RUN, "N", "After N rejections in a row, take a sensor's readings until they fit again.", least=1
        ),
    ] = None
    iterations: Annotated[
        int, Option(RUN, "N", "At most this many passes, each linearised about the one before.", least=1)
    ] = 1
    threads: Threads = None
    forecaster: Callable[[Posterior], Posterior] | None = None
    """What --forecast and --future come to, once the model is known."""

    @property
    def has_std(self) -> bool:
        return self.covariances != "none"

    @property
    def chances(self) -> list[float]:
        return numbers(self.quantiles, "--quantiles") or []

    @property
    def at_other_times(self) -> bool:
        return self.at is not None or self.every is not None

    @property
    def to_standard_output(self) -> bool:
        return self.out is None or str(self.out) == "-"

    def flags(self, *names: str) -> list[str]:
        """Those of the named options that were given, as the user spells them."""
        values = {name: getattr(self, name) for name in names}
        return [
            f"--{name.replace('_', '-')}" for name, x in values.items() if x is not None and x is not False
        ]

    def needing_all_rows(self) -> list[str]:
        return self.flags("fitted", "quantiles", "at", "every", "forecast", "future", *PLOTS)

    def arguments(self) -> Arguments:
        """For `Estimator.filter` and `smooth`."""
        covariances = "full" if self.flags(*NEEDING_COVARIANCES) else self.covariances
        return Arguments(
            covariances=covariances,
            innovations="diagonal" if self.innovations or self.plot_diagnostics else False,
            gate=self.gate,
            recover=self.recover,
            iterations=self.iterations,
            threads=self.threads,
        )

    def check(self, data_options: DataOptions, inputs: list[Path | None]) -> None:
        """Refuse what cannot be done, before the work."""
        if self.covariances not in ("diagonal", "none"):
            raise DataError(f"--covariances must be diagonal or none, not {self.covariances!r}.")
        if not self.has_std and (flags := self.flags(*NEEDING_COVARIANCES)):
            raise DataError(f"{flags[0]} needs the uncertainty. Leave out --covariances none.")
        if len(flags := self.flags("at", "every", "forecast" if self.forecast else "future")) > 1:
            raise DataError(f"{flags[0]} and {flags[1]} each choose the rows to write. Keep one.")
        if self.at_other_times and data_options.time is None:
            raise DataError(f"{flags[0]} needs time stamps. Name their column with --time.")
        if data_options.by is not None and (flags := self.flags(*PLOTS)):
            raise DataError(
                f"{flags[0]} draws one series, so it cannot go with --by. Plot a file of one series."
            )
        if self.track is not None and self.plot is None:
            raise DataError("--track chooses what --plot draws. Add --plot FILE.")
        check_writable(self.out)
        read_chances(self.chances or 0.5)
        for path in filter(None, plots := [getattr(self, name) for name in PLOTS]):
            check_plot_path(path)
        check_outputs([self.out, *plots], [*inputs, file_of(self.future)])
