"""Pictures of results. matplotlib is imported only when one is drawn."""

from gicodegen.plots.files import check_plot_path
from gicodegen.plots.options import PlotOptions
from gicodegen.plots.views import plot_result

__all__ = ["PlotOptions", "check_plot_path", "plot_result"]
