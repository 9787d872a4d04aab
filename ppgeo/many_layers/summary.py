"""The parts of a model's description: its skill, its layers' importance, and their effects."""

from collections.abc import Collection
from functools import partial
from math import isfinite

import numpy as np
import pandas as pd

from ppgeo._core.hints import Axes
from ppgeo._core.wording import listing, readable
from ppgeo.additive.crossed import SEASON
from ppgeo.many_layers.findings import ALL_CHANGING, reference_classes
from ppgeo.many_layers.layers import Layer
from ppgeo.quadrature.cross_validation import Skill
from ppgeo.results.description import Figure, Section
from ppgeo.rho.ranking import draw_gains

_FACTOR = "Factor on the intensity"
# A figure has room for so many classes, and a terminal for so many coefficients.
_MOST_CLASSES, MOST_PRINTED = 20, 25
# A layer whose range is so many times that of its middle half gets a logarithmic axis.
_SKEWED = 12
_IMPORTANCE_TEXT = (
    "A layer's importance is the gain per event that is lost, {how}. Layers that tell the same "
    "share it. It shows what predicts, not what causes."
)
_EFFECTS_TEXT = (
    "Each layer multiplies the intensity by its factor, which averages 1 over the ground{bias}. "
    "The wider band {basis}, and the narrower one is for independent events. Where a curve falls "
    "and the events run out, they go down to 0: empty ground shows that a rate is low, but not how "
    "low."
)
# Patches that come back every year can follow any smooth layer by chance.
RECURRING = (
    "So a clear effect is one that recurs on this ground. Whether it holds on other ground is for "
    "the layer's importance to show."
)
_COEFFICIENTS_TEXT = (
    "They are on the scale of the natural logarithm: per unit of a linear layer, or for a class "
    "against its layer's reference. A smooth effect has only its curve."
)


def skill_sentence(
    skill: Skill,
    has_baseline: bool,
    leaks: tuple[str, ...] = (),
    later: str | None = None,
    weight: str | None = None,
) -> str:
    """With `has_baseline` the skill is that beyond it. `leaks` were made from the events.

    `later` is the time that a model with steps was scored on.
    """
    if not isfinite(skill.gain):
        reason = "no block can be held out" if later is None else "too few events can be held out"
        return f"The skill is unknown, since {reason}."
    if leaks:
        return (
            f"The skill is unknown: the events went into {listing(leaks)}, so no block is new to "
            f"the model, and its AUC of {skill.auc:.3f} is no evidence."
        )
    if np.allclose(skill.interval, 0):
        return "The model has no effects that vary, so there is no skill of theirs to measure."
    ground, rival = ("baseline", "the baseline alone") if has_baseline else ("ground", "a constant")
    best, held = (
        listing(f"{share:.0%}" for share in each)
        for each in zip(*skill.capture.items(), strict=True)
    )
    low, high = skill.interval
    doubt = "" if low > 0 else f" So the model is not clearly better than {rival}."
    where, ground = (f"In {later}", f"{ground} and time") if later else ("On unseen blocks", ground)
    return (
        f"{where}, the best {best} of the {ground} hold {held} of the {weight or 'events'} (AUC "
        f"{skill.auc:.3f}). The gain over {rival} is {skill.gain:.2f} nats per event (95% interval "
        f"{low:.2f} to {high:.2f}).{doubt}"
    )


def changing_sentence(importance: pd.DataFrame, names: list[str]) -> str:
    """Whether the changing layers with these `names` raised the skill."""
    loss, _, low, high = importance.loc[names[0] if len(names) == 1 else ALL_CHANGING]
    subject = names[0] if len(names) == 1 else "the changing layers"
    verb = "raised" if low > 0 else "lowered" if high < 0 else "did not clearly change"
    return f"Adding {subject} {verb} that gain: {loss:+.3f} ({low:.3f} to {high:.3f})."


def skill_section(
    skill: Skill,
    importance: pd.DataFrame,
    lines: list[str],
    has_baseline: bool,
    leaks: bool,
    has_steps: bool,
) -> Section:
    """`lines` open it."""
    if not isfinite(skill.gain):
        return Section("Skill", lines)
    caption = (
        "False skill"
        if leaks
        else f"Skill on {'later' if has_steps else 'unseen'} {'steps' if has_steps else 'blocks'}"
    )
    ground = ("baseline" if has_baseline else "ground") + " and time" * has_steps
    draw = partial(_draw_skill, skill, ground)
    figures = [Figure(f"{caption} (AUC {skill.auc:.3f})", draw)]
    if len(importance):
        draw = partial(draw_gains, importance, "importance", "Gain lost without it")
        figures.append(Figure("Importance, with 95% intervals", draw))
    rows = importance_rows(importance)
    how = (
        "on later steps, by a fit without it"
        if has_steps
        else "on unseen ground, when its effect is made flat"
    )
    return Section(
        "Skill and importance", [*lines, _IMPORTANCE_TEXT.format(how=how)], figures, rows
    )


def importance_rows(table: pd.DataFrame) -> list[list[str]]:
    """A header, and a row for each layer."""
    rows = [["Layer", "Importance", "95% interval"]]
    for name, (loss, _, low, high) in zip(table.index, table.to_numpy().round(3) + 0, strict=True):
        rows.append([str(name), f"{loss:.3f}", f"{low:.3f} to {high:.3f}"])
    return rows


def coefficients_section(table: pd.DataFrame, layers: list[Layer], level: float) -> Section:
    rows = [["Coefficient", "Estimate", "Error", "Poisson error", f"{100 * level:g}% interval"]]
    for name, values in zip(table.index, table.to_numpy(), strict=True):
        *numbers, low, high = (readable(each, 3) if isfinite(each) else "none" for each in values)
        rows.append([str(name), *numbers, f"{low} to {high}"])
    rows += [[name, "0", "", "", "reference"] for name in reference_classes(table, layers)]
    return Section("Coefficients", [_COEFFICIENTS_TEXT], table=rows)


def effects_section(
    effects: dict[str, pd.DataFrame],
    layers: list[Layer],
    order: pd.Index,
    level: float,
    replicates: str | None,
    bias: Collection[str],
) -> Section:
    """A figure for each layer that varies, in this `order`, and then for each interaction."""
    by_name, band, figures = {layer.name: layer for layer in layers}, f"{100 * level:g}% band", []
    for layer in (by_name[name] for name in order if name in by_name):
        table, caption = effects[layer.name], f"Effect of {layer.name}"
        if layer.codes and len(table) > _MOST_CLASSES:
            caption += f": the {_MOST_CLASSES} best known of {len(table)} classes"
            table = table.loc[(table["upper"] / table["lower"]).nsmallest(_MOST_CLASSES).index]
        if len(table) > 1:
            figures.append(Figure(caption, partial(_draw_effect, table, layer, band)))
    for along in layers:
        for other in layers:
            if "given" in (table := effects.get(f"{along.name} × {other.name}", pd.DataFrame())):
                draw = partial(_draw_interaction, table, along, other)
                figures.append(Figure(f"Effect of {along.name}, by {other.name}", draw))
    basis = "allows for clusters within a block"
    basis = f"comes from the spread between the {replicates}" if replicates else basis
    own = f", except that for {listing(bias)} it is the share that is found" if bias else ""
    return Section("Effects", [_EFFECTS_TEXT.format(basis=basis, bias=own)], figures)


def _draw_effect(table: pd.DataFrame, layer: Layer, band: str, ax: Axes) -> Axes:
    from ppgeo.plotting.curves import draw_class_effects, draw_effect

    if layer.codes:
        ordered = table if layer.name == SEASON else table.sort_values("effect", ascending=False)
        return draw_class_effects(ax, ordered, _FACTOR)
    draw_effect(ax, table, (layer.title, _FACTOR), band)
    return _readable_axis(ax, table["z"].to_numpy(float))


def _draw_interaction(table: pd.DataFrame, along: Layer, other: Layer, ax: Axes) -> Axes:
    from ppgeo.plotting.curves import draw_interaction

    draw_interaction(ax, table, (along.title, _FACTOR), other.title, bool(along.codes))
    return ax if along.codes else _readable_axis(ax, np.unique(table["z"].to_numpy(float)))


def _readable_axis(ax: Axes, z: np.ndarray) -> Axes:
    """Crop the first and last step of rank, which can reach far out, and spread a skewed layer."""
    if len(z) > 10:
        margin, (low, middle, high) = (z[-2] - z[1]) / 10, np.quantile(z, [0.25, 0.5, 0.75])
        is_skewed = z[-2] - z[1] > _SKEWED * (high - low)
        if is_skewed and z[0] > 0:
            ax.set(xscale="log", xlim=(max(z[0], z[1] / 2), min(z[-1], z[-2] * 2)))
        else:
            if is_skewed and abs(middle) < 3 * (high - low):
                ax.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(high - low)))
            ax.set_xlim(max(z[0], z[1] - margin), min(z[-1], z[-2] + margin))
        if is_skewed:
            ax.xaxis.set_major_formatter("{x:.10g}")
    return ax


def _draw_skill(skill: Skill, ground: str, ax: Axes) -> None:
    from ppgeo.plotting.curves import draw_capture

    draw_capture(ax, skill.capture).set_xlabel(f"Best share of the {ground}")
