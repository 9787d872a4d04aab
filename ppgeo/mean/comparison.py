"""The mean, the median and the trimmed estimate side by side."""

from typing import Any

from ppgeo.mean.estimate import draw_estimates
from ppgeo.results.strict_json import json_content
from ppgeo.results.wording import layout, readable, text_table


def comparison_dict(results: dict[str, Any], notes: tuple[str, ...]) -> dict[str, Any]:
    facts = {name: getattr(results["mean"], name) for name in ("n_points", "area", "unit", "crs")}
    parts = {
        name: results[name].to_dict() if name in results else None
        for name in ("mean", "median", "trimmed_voronoi")
    }
    return json_content("mean_comparison", {**facts, **parts, "notes": notes})


def comparison_text(results: dict[str, Any], notes: tuple[str, ...]) -> str:
    mean = results["mean"]
    rows = [["", f"Per {mean.unit}²", "Standard error", f"{100 * mean.level:g}% interval"]]
    for each in results.values():
        interval = " to ".join(readable(end, 3) for end in each.interval)
        rows.append([each._title, readable(each.estimate), readable(each.stderr, 2), interval])
    remarks = f"The mean's interval {mean._basis}.", f"{results['median']._lines()[-1]}."
    return layout("Events per unit area", [mean._size, "", *text_table(rows), "", *remarks], notes)


def draw_comparison(results: dict[str, Any], ax: Any) -> None:
    from ppgeo.plotting.axes import panels

    intervals, cells = panels(ax, 2)
    draw_estimates(intervals, list(results.values()))
    results["median"].plot(cells)
