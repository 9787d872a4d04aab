"""The mean, the median and the trimmed estimate side by side."""

from dataclasses import dataclass, replace

from ppgeo._core.run import trails_of
from ppgeo._core.wording import readable, text_table
from ppgeo.mean.estimate import IntensityEstimate, draw_estimates
from ppgeo.mean.median import MedianEstimate
from ppgeo.results.description import Description, Figure, Section
from ppgeo.results.strict_json import Json

_WHICH = (
    "The mean counts every event. The median is not moved by a dumped batch of records or an "
    "unsurveyed patch, but it assumes that there is no trend, and large clusters lower it."
)


@dataclass(frozen=True, eq=False)
class MeanComparison:
    """What `ppgeo mean` reports. `trimmed` is None where that estimate could not be made."""

    mean: IntensityEstimate
    median: MedianEstimate
    trimmed: IntensityEstimate | None
    notes: tuple[str, ...]

    @property
    def estimates(self) -> list[IntensityEstimate]:
        """The estimates that could be made, in the order of the table."""
        return [self.mean, self.median, *([self.trimmed] if self.trimmed else [])]

    def to_dict(self) -> Json:
        parts = {
            "mean": self.mean.to_dict(),
            "median": self.median.to_dict(),
            "trimmed_voronoi": self.trimmed.to_dict() if self.trimmed else None,
        }
        return replace(self.mean, notes=self.notes)._json("mean_comparison", parts)

    def _describe(self) -> Description:
        """A table with a row for each estimate, and what the intervals rest on."""
        mean, parts = self.mean, [each._describe() for each in self.estimates]
        unit = f"P{mean._rate_unit[1:]}"
        rows = [["", unit, "Standard error", f"{100 * mean.level:g}% interval"]]
        for each, part in zip(self.estimates, parts, strict=True):
            interval = " to ".join(readable(end, 3) for end in each.interval)
            sizes = readable(each.estimate), readable(each.stderr, 2)
            rows.append([part.title, *sizes, interval])
        basis = f"The mean's interval {mean._interval_basis()}."
        if mean.replicates:
            basis += f" The median's {self.median._interval_basis()}."
        remarks = basis, f"{self.median._agreement_line()}."
        figures = [
            Figure("Estimates", lambda ax: draw_estimates(ax, self.estimates)),
            Figure("Counts in the median's cells", self.median.plot),
        ]
        return Description(
            title="Events per unit area",
            lines=[mean._size_line(), "", *text_table(rows), "", *remarks],
            figures=figures,
            notes=self.notes,
            question=parts[0].question,
            verdict=[*parts[0].verdict, remarks[1]],
            sections=[Section("The estimates", [f"{mean._size_line()}.", _WHICH], figures, rows)],
            methods=[text for part in parts for text in part.methods],
            trails=trails_of(*self.estimates),
        )
