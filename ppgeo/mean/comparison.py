"""The mean, the median and the trimmed estimate side by side."""

from dataclasses import dataclass, replace

from ppgeo._core.run import trails_of
from ppgeo._core.wording import readable, text_table
from ppgeo.mean.estimate import IntensityEstimate, draw_estimates, interval_basis
from ppgeo.mean.median import MedianEstimate, agreement_line
from ppgeo.results.description import Description, Figure, Section, describe
from ppgeo.results.result import result_dict, size_line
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
        return result_dict(replace(self.mean, notes=self.notes), "mean_comparison", parts)


@describe.register
def _describe(result: MeanComparison) -> Description:
    """A table with a row for each estimate, and what the intervals rest on."""
    mean, parts = result.mean, list(map(describe, result.estimates))
    rows = [["", f"Per {mean.unit}²", "Standard error", f"{100 * mean.level:g}% interval"]]
    for each, part in zip(result.estimates, parts, strict=True):
        interval = " to ".join(readable(end, 3) for end in each.interval)
        sizes = readable(each.estimate), readable(each.stderr, 2)
        rows.append([part.title, *sizes, interval])
    remarks = f"The mean's interval {interval_basis(mean)}.", f"{agreement_line(result.median)}."
    figures = [
        Figure("Estimates", lambda ax: draw_estimates(ax, result.estimates)),
        Figure("Counts in the median's cells", result.median.plot),
    ]
    return Description(
        title="Events per unit area",
        lines=[size_line(mean), "", *text_table(rows), "", *remarks],
        figures=figures,
        notes=result.notes,
        question=parts[0].question,
        verdict=[*parts[0].verdict, remarks[1]],
        sections=[Section("The estimates", [f"{size_line(mean)}.", _WHICH], figures, rows)],
        methods=[text for part in parts for text in part.methods],
        trails=trails_of(*result.estimates),
    )
