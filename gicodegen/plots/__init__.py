"""Pictures of results. matplotlib is imported only when one is drawn."""

from gicodegen.plots.files import check_plot_path, new_figure, save_figure
from gicodegen.plots.views import PlotOptions, plot_result

__all__ = ["PlotOptions", "check_plot_path", "new_figure", "plot_result", "save_figure"]
