"""Do layers from raw data raise the held-out skill? python -m tests.studies.derived_layers

The models of docs/gold.md and docs/evidence.md are fitted with and without them, on the same blocks
and for ten seeds, which deal the blocks into other folds. Hamersley needs PPGEO_FIELD_DATA.
"""

import os
import warnings
from pathlib import Path

import numpy as np

import ppgeo


def murchison():
    data = ppgeo.datasets.murchison()
    faults, greenstone = data.faults, data.greenstone
    derived = [
        ppgeo.distance_to(faults, strike=(20, 70)),
        ppgeo.density_of(faults, bandwidth="5 km"),
        ppgeo.distance_to(ppgeo.intersections(faults)),
        ppgeo.distance_to(ppgeo.contacts(greenstone, window=data.window)),
        ppgeo.density_of(greenstone, bandwidth="5 km"),
    ]
    return data.gold, data.window, [*map(ppgeo.distance_to, (faults, greenstone))], derived


def hamersley():
    folder = Path(os.environ["PPGEO_FIELD_DATA"], "hamersley")
    sites, faults, geology = (folder / f"{name}_clip.shp" for name in ("mindeps", "faults", "geol"))
    dem = folder / "dtm_rp.tif"
    derived = [
        ppgeo.density_of(faults, bandwidth="2 km"),
        ppgeo.distance_to(ppgeo.intersections(faults)),
        ppgeo.distance_to(ppgeo.contacts(geology, "rocktype1")),
        ppgeo.terrain(dem, "slope"),
        ppgeo.terrain(dem, "position", radius="2 km"),
    ]
    raw = [ppgeo.distance_to(faults), ppgeo.polygon_covariate(geology, "rocktype1"), dem]
    return sites, geology, raw, derived


def main():
    warnings.simplefilter("ignore", ppgeo.DataWarning)
    for place in [murchison, *[hamersley] * ("PPGEO_FIELD_DATA" in os.environ)]:
        events, window, raw, derived = place()
        skills = []
        for seed in range(1, 11):
            first = ppgeo.intensity_model(events, window, raw, rng=seed)
            blocks = {"block_size": first.block_size, "rng": seed}
            second = ppgeo.intensity_model(events, window, raw + derived, **blocks)
            skills.append([(m.skill.gain, m.skill.auc, m.skill.stderr) for m in (first, second)])
        rises = np.diff(np.array(skills)[..., 0]).ravel()
        print(place.__name__, "gain, AUC and error of the gain; raw, then with derived layers:")
        print(np.mean(skills, axis=0).round(3), f"rises {rises.min():.2f} to {rises.max():.2f}")


if __name__ == "__main__":
    main()
