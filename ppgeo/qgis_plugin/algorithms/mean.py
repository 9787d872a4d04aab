"""Mean intensity."""

from .. import enums, loading
from .analysis import Analysis
from .base import Question

_VARIANCES = {
    "kernel": "From pairs of events",
    "product_density": "From smoothed pairs of events",
    "subsampling": "From counts in blocks",
    "poisson": "Assume independent events",
}


class Mean(Analysis):
    """Runs `ppgeo mean`."""

    command, title, question = "mean", "Mean intensity", Question.DENSITY
    keywords = "density,count,rate,median,confidence interval"
    help_text = (
        "Gives the events per km², with an interval that allows for clustering. The figures "
        "appear in the log.\n"
        "The mean is the count over the area. The median comes from counts in cells of equal "
        "area, so a dumped batch of records or an unsurveyed patch does not move it.\n"
        "If the two disagree, look at the cells: those with a red rim hold far more or fewer "
        "events than the rest. With a strong trend no one number describes the area; use "
        "Intensity surface."
    )
    example = (
        "With the sample data, set Events to gold and Surveyed area to window. There are 0.0019 "
        "deposits per km², and since they cluster, the interval is wide."
    )

    def declare(self) -> None:
        """The outputs are the cells, and the mean and the median, each with its two bounds."""
        self.add_events()
        self.add_number("LEVEL", "Level of the intervals", enums.DOUBLE, 0.95, True)
        self.add_choice("VARIANCE", "Variance", _VARIANCES, True)
        self.add_unit()
        self.add_seed()
        self.add_file("CELLS", "Cells of equal area", "out/cells.gpkg", style=loading.cells)
        self.add_report()
        self.add_result("AREA", "Area, in squared units", "area")
        self.add_count()
        for name in ("mean", "median"):
            key, label = name.upper(), name.capitalize()
            self.add_result(key, f"{label}, per squared unit", name, "estimate")
            self.add_result(f"{key}_LOWER", f"{label}, lower bound", name, "interval", 0)
            self.add_result(f"{key}_UPPER", f"{label}, upper bound", name, "interval", 1)
