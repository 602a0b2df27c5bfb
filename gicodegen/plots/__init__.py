"""Pictures of results. matplotlib is imported only when one is drawn."""

from gicodegen.plots.files import check_plot_path, new_figure, save_figure

__all__ = ["check_plot_path", "new_figure", "save_figure"]
