"""Show that a change moves no seeded result of any public function or command.

    PYTHONPATH=old python tests/studies/same_results.py record before.pkl [--only SUBSTRING]
    PYTHONPATH=new python tests/studies/same_results.py record after.pkl
    python tests/studies/same_results.py compare before.pkl after.pkl

It uses only public names, so one copy serves both versions. Records are pickles: compare only
your own, made with the same libraries.
"""

import argparse
import contextlib
import hashlib
import itertools
import json
import os
import pickle
import re
import shlex
import shutil
import sys
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import geopandas as gpd
import joblib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyproj
import rasterio
import shapely
from click.testing import CliRunner

import ppgeo
from ppgeo.cli import main as command_line

# Each has a CRS, bounds, and L: a length of a twelfth of the window, or so, in km.
PLACES = {
    "murchison": (None, None, 30),
    "clm": (None, None, 25),
    "plain": (None, (0, 0, 120, 90), 8),
    "degrees": (4326, (10, 44, 14, 47), 25),
    "dateline": (4326, (176, -20, 184, -14), 60),
    "narrow": (32631, (400e3, 5000e3, 460e3, 5001.5e3), 0.9),
    "globe": (4326, (-180, -90, 180, 90), 1600),
    "equal-area": (6933, (-14e6, -6e6, 14e6, 6e6), 1500),
}
# A case is a line of Python, or commands after "$", and `<a; b>` makes one case of each choice.
# "@" names the places of the lines below it. "+" adds the slow outputs of a result, "++" also its
# pixels and web map. P and Q are events and W is the window; `make_place` has the other names.
CASES = """
@ all
+mean_intensity(P, W)
median_intensity(P, W, rng=1)
<trimmed_voronoi_intensity; asymptotic_variance; k_function; pair_correlation>(P, W)
+kernel_intensity(P, W, **at)
<adaptive; knn; voronoi; delaunay>_intensity(P, W, **at)
covariate_intensity(P, W, <near; [height, rock]; rain>, **at)
covariate_test(P, W, near, **few, **at<; , null="robust">)
association_test(P, W, height, **few, **at)
compare_intensity(P, Q, W, **few, **at)
envelope_test(P, W, **few)
fry_analysis(P, W, rng=1)
intensity_model(P, W, [near, rock], **one)
rank_covariates(P, W, [near, rock], n_folds=3, **one)
<near; height; rock; zone; rain; smoothed>.sample(P)
processes.fit(P, W, "thomas")
Thomas(D, 4, L / 4).sample(W, rng=1)
$ mean IN --seed 1 --json
@ murchison globe equal-area
mean_intensity(P, W, variance=<"product_density"; "subsampling"; "poisson">, level=0.9)
median_intensity(P, W, cells=16, bias_correction=False, variance=<"subsampling"; "poisson">, rng=G)
asymptotic_variance(P, W, method=<"kernel"; "product_density"; "subsampling">, bandwidth=2 * L)
select_bandwidth(P, W, method=<"plugin"; "likelihood"; "cvl"; "diggle"; "scott">)
<kernel; adaptive>_intensity(P, W, bandwidth=<"cvl"; "diggle"; oval>, **at)
kernel_intensity(P, W, bandwidth=2 * L, **at, kernel=<"disc"; "epanechnikov"; "quartic">)
kernel_intensity(P, W, bandwidth=L, **at, edge=<"global"; "none">)
kernel_intensity(P, W, bandwidth=L, <weights="size", **at; like="height.tif">)
kernel_intensity(P, W, bandwidth=L, **at, projection=6933)
covariate_intensity(P, W, <rock; zone; smoothed; [near, height]>, **at)
covariate_test(P, W, height, **few, **at, bandwidth=L, null=<NULLS>)
covariate_test(P, W, <rain; near, bandwidth="cvl"; near, bandwidth=oval>, **few, **at)
association_test(P, W, near, null=<NULLS>, **few, **at)
association_test(P, W, <rain; [near, rock]>, n_resamples=19, rng=G, **at)
compare_intensity(P, Q, W, **few, **at, <null="relabel"; bandwidth="cvl"; bandwidth=oval>)
(m := intensity_model(P, W, z := <height; rain>, **one), m.test(**few), m.predict(W, z, **at))
reread(intensity_model(P, W, height, **one)).predict(zones[:1], height, **at)
(intensity_model(P, W, rock, **one).to_file(f := "out/m.json"), read_model(f))
rank_covariates(P, W, [rain, zone], n_folds=3, block_size=3 * L, rng=G, **at)
(m := <MODELS>, m.sample(W, rng=1), m.pair_correlation([L / 9, L]))
Poisson(kernel_intensity(P, W, bandwidth=L, **at)).sample(W, rng=G)
<add_outliers; remove_patches>(P, W, share=0.2, n_patches=2, rng=1)
$ intensity IN CELL --bandwidth <cvl; scott> --out out/map.tif
$ test IN CELL FEW <--raster height.tif --null lgcp; --stations rain.gpkg --column mm>
$ mean IN --seed 1 --variance subsampling
$ envelope IN FEW
@ murchison globe
++kernel_intensity(P, W, bandwidth=L, **at)
++median_intensity(P, W, rng=1)
++covariate_test(P, W, near, null="robust", n_resamples=19, rng=G, **at)
+$ model IN CELL --seed 1 HEIGHT --test --out out/a $ predict AGAIN HEIGHT --out out/b
@ equal-area
<covariate_test; association_test>(P, W, near, null="lgcp", n_resamples=19, rng=G, **at)
(m := intensity_model(P, W, height, **one), m.predict(W, {"height": rain}, **at))
+<select_bandwidth(P, W, method="cvl"); covariate_intensity(P, W, rain, **at)>
+covariate_test(P, W, height, **few, **at, null="lgcp")
@ dateline
++voronoi_intensity(P, W, retention=0.5, n_thinnings=3, rng=G, **at)
@ clm
+covariate_intensity(P, W, [data.elevation, data.landuse], **at)
intensity_model(P, W, [data.elevation, data.slope, data.landuse], rng=G, **at)
++compare_intensity(P, Q, W, names=("a", "b"), alpha=0.2, n_resamples=19, rng=G, **at)
@ plain
(datasets.murchison(), datasets.clm_fires(), datasets.path("clm_slope.tif").name, __version__)
(isinstance(data, datasets.Murchison | datasets.ClmFires), isinstance(near, Covariate))
+Surface(np.eye(3), rasterio.Affine(40, 0, 0, 0, -30, 90))
++<asymptotic_variance; k_function; pair_correlation; select_bandwidth>(P, W)
+<trimmed_voronoi_intensity(P, W, trim=0.1, variance="poisson"); processes.fit(P, W, "lgcp")>
+<adaptive; knn; delaunay>_intensity(P, W, weights="size", **at)
<knn_intensity(P, W, k=5,; delaunay_intensity(P, W, interpolation="linear",> **at)
kernel_intensity(P, W, bandwidth=<"likelihood"; "scott">, **at)
<k_function; pair_correlation>(P, W, <intensity=trend(); intensity=D, r=[1, 2]; max_distance=L>)
++envelope_test(P, W, function="g", n_resamples=19, rng=G)
envelope_test(P, W, **few, <function="K"; function="G"; function="F"; intensity=trend()>)
envelope_test(P, W, **few, null=<NULLS; processes.fit(P, W, "thomas")>)
envelope_test(P, W, **few, intensity=covariate_intensity(P, W, near, **at))
envelope_test(P, W, **few, intensity=intensity_model(P, W, near, **one))
processes.fit(P, W, <"poisson"; "matern_cluster"; "hard_core"; "thomas", intensity=trend()>)
(m := <Thomas(trend(), 3, 2); Determinantal(D, 2, kernel="gaussian")>, m.sample(W, rng=G))
(LogGaussianCox(D, 1, 5, smoothness=1.5).sample(W, rng=G), isinstance(Poisson(1), Process))
(add_outliers(P, W, side=L, rng=G), remove_patches(P, W, placement="corners", rng=G))
@ murchison
++covariate_intensity(P, W, near, **at)
covariate_intensity(P, W, near, level=0.8, **at).rho([1, 10])
covariate_intensity(P, W, near, <bandwidth="bootstrap"; bandwidth="rule"; boundary="none">, **at)
covariate_intensity(P, W, <near, bandwidth=3; [near, height, rain, rock]; turn; "height.tif">, **at)
covariate_test(P, W, near, **few, **at, <statistic="classic"; calibration="asymptotic"; n_jobs=2>)
covariate_test(P, W, near, **few, **at, covariate_bandwidth=3, pilot_bandwidth=[2, 4])
+covariate_test(P, W, [near, zone], **few, **at<; , null="poisson"; , null="thomas">)
++association_test(P, W, near, **few, **at)
(t := rank_covariates(P, W, [near, turn], **one), t._repr_html_(), t.to_report("out/r.html"))
++intensity_model(P, W, [near, zone, turn], effects="linear", **one)
intensity_model(P, W, [near, height], **one, interactions=[("near", "height")])
intensity_model(P, W, near, **one, spatial=True, n_folds=3, block_size=2 * L)
+intensity_model(P, W, rock, baseline=height, **one).predict(W, rock, baseline=height, **at)
+intensity_model(P, W, rock, baseline=height, **one).test(n_resamples=19, rng=G)
<mean_intensity; k_function>(P, W, unit="mi")
raster_covariates("stack.tif", categorical=["b"])
Surface.from_file("height.tif", unit="m")
<polygon_covariate(zones, "size", smooth=L); station_covariate(Q, "size", smooth=L)>.sample(P)
raster_covariate(<"stack.tif", band=2, nodata=1; trend().to_xarray(); trend()>).sample(P)
read_points(<"points.gpkg", where="size between 1 and 2"; "points.csv", crs=20350>)
(read_window("window.gpkg"), distance_to(<"lines.gpkg"; Q; zones>).sample(P, unit="m"))
<read_points; read_window; read_model; raster_covariate; Surface.from_file>(<"no.tif"; "bad.gpkg">)
<mean_intensity; kernel_intensity>(<P[:0], W; P[:1], W; P, (0, 0, 1, 1); P, W, bandwidth=-1>)
<covariate_test; association_test>(P, W, near, <null="x"; n_resamples=0; rng="x"; n_jobs=0>, **at)
<Thomas(-1, 2, 3); datasets.path("x"); processes.fit(P, W, "x"); intensity_model(P, W, [])>
$ <; mean; intensity; fit; test; association; compare; envelope; model; predict; rank> --help
$ <simulate --help; inspect --help; demo --help; qgis --help; --version; fit; fit IN; mean no.csv>
$ inspect <points.csv --crs 20350; points.gpkg --window window.gpkg; stack.tif; rock.tif --json>
++$ mean IN --seed 1 --where "size > 1.5" --cells 16 --trim 0.1 --unit m --out out/a
$ intensity IN CELL --out out/a --weights size --stderr out/e.tif --hotspots out/h.gpkg
$ intensity IN CELL --method <adaptive; knn --k 5; delaunay --cells out/c.gpkg> --json
$ intensity IN --like height.tif --method voronoi --retention 0.5 --n-thinnings 2 --seed 1 --json
$ fit IN CELL <LAYERS> --json
$ <fit; rank --seed 1; association FEW; test FEW; envelope FEW> IN CELL LINES --out out/a
$ <rank --seed 1; association FEW; test FEW; envelope FEW> IN CELL MANY --json
$ model IN CELL LINES MANY --seed 1 --out out/a $ predict AGAIN LINES MANY --json
$ test IN CELL FEW --raster height.tif --null <robust; thomas:intensity=1,cluster_size=5,scale=2>
$ compare IN CELL FEW others.gpkg --names a,b --out out/a
$ compare IN CELL FEW --where "size between 1 and 2" --null relabel --json
$ envelope IN FEW --function K <--intensity kernel --bandwidth 40; --null thomas> --messages json
$ model IN CELL --seed 1 --stack stack.tif --baseline height.tif --effects linear --spatial --json
$ simulate <SIMULATED> --window window.gpkg --seed 1
$ simulate poisson --intensity 0.001 --window window.gpkg --seed 1 --out out/a.<gpkg; csv>
"""
SHORT = {
    "NULLS": '"poisson"; "thomas"; "matern_cluster"; "lgcp"; "hard_core"; Thomas(D, 4, L / 4); '
    "LogGaussianCox(D, 1, L / 2)",
    "MODELS": "Poisson(D); MaternCluster(D, 4, L / 2); LogGaussianCox(D, 1, L); "
    "MaternHardCore(D, L / 4); GibbsHardCore(D, L / 4); Determinantal(D / 2, L / 4)",
    "LAYERS": '--raster "height.tif|period=360"; --raster rock.tif --categorical; '
    "--raster stack.tif --band 2 --nodata 1 --continuous; --raster height.tif --smooth 20; "
    "--stations rain.gpkg --column mm; --polygons zones.gpkg --column kind",
    "MANY": '--stack stack.tif --stations "rain.gpkg|column=mm" --polygons zones.gpkg',
    "SIMULATED": "thomas --intensity 0.001 --cluster-size 3 --scale 4; "
    "matern_cluster --intensity 0.001 --cluster-size 3 --radius 4; "
    "lgcp --intensity 0.001 --variance 1 --scale 30; "
    "matern_hard_core --proposal-intensity 0.001 --distance 5; "
    "gibbs_hard_core --activity 0.001 --distance 5; determinantal --intensity 0.0005 --scale 5",
    "AGAIN": "out/a/model.json --window window.gpkg CELL",
    "HEIGHT": "--raster height.tif",
    "LINES": "--distance-to lines.gpkg",
    "IN": "points.gpkg --window window.gpkg",
    "FEW": "--n-resamples 19 --seed 1",
}
# They are made anew for each case, so that none depends on what another has cached.
COVARIATES = {
    "near": 'distance_to(lines, name="near")',
    "height": 'raster_covariate("height.tif", value_unit="m")',
    "smoothed": 'raster_covariate("height.tif", smooth=L)',
    "turn": 'raster_covariate("height.tif", period=2, name="turn")',
    "rock": 'raster_covariate("rock.tif", categorical=True)',
    "zone": "polygon_covariate(zones)",
    "rain": 'station_covariate(stations, "mm")',
}
# What is called on every result that has it. Attributes and properties are all read.
QUICK = {
    "to_dict": lambda x, names: x.to_dict(),
    "integral": lambda x, names: x.integral(),
    "median_condition": lambda x, names: x.median_condition(),
}
SLOW = {
    "sample": lambda x, names: x.sample(names["Q"]) if hasattr(x, "n_points") else None,
    "hotspots": lambda x, names: x.hotspots(),
    "zonal": lambda x, names: x.zonal(names["zones"]),
    "to_xarray": lambda x, names: x.to_xarray().to_dict(data="array"),
    "to_file": lambda x, names: reread(x),
    "to_report": lambda x, names: x.to_report("out/report.html"),
    "_repr_html_": lambda x, names: x._repr_html_(),
}
DRAWN = {
    "plot": lambda x, names: (x.plot(), digest(plt.gcf().canvas.print_to_buffer()[0]))[1],
    "explore": lambda x, names: x.explore().get_root().render(),
}
IMAGE = re.compile(r"(?<=base64,)[\w+/=]+")
# The ids in a web map, and the folders of the scratch files and of the sample data.
SAMPLES = re.escape(str(ppgeo.datasets.path("murchison.gpkg").parent))
VARYING = re.compile(rf"(?<=_)[0-9a-f]{{32}}|{SAMPLES}|{re.escape(tempfile.gettempdir())}/same-\w+")


def cases():
    """The place, the level of detail and the text of each case."""
    text = CASES
    for short, full in SHORT.items():
        text = re.sub(rf"\b{short}\b", full, text)
    for line in text.strip().splitlines():
        if line.startswith("@"):
            places = list(PLACES) if line == "@ all" else line.split()[1:]
            continue
        parts = re.split(r"<(.*?)>", line)
        for place, *chosen in itertools.product(places, *(part.split("; ") for part in parts)):
            case = "".join(chosen)
            yield place, len(case) - len(case.lstrip("+")), case.lstrip("+")


def make_place(place):
    """Write a place's files to this folder. NumPy draws them, so all versions get the same."""
    (crs, bounds, length), rng, data = PLACES[place], np.random.default_rng(1), None
    if bounds is None:
        data = ppgeo.datasets.murchison() if place == "murchison" else ppgeo.datasets.clm_fires()
        crs, bounds = data.window.crs, data.window.total_bounds
    low, size = np.array(bounds[:2]), np.subtract(bounds[2:], bounds[:2])

    def layer(shapes, **columns):
        shapes = shapely.transform(shapes, lambda xy: low + xy * size)
        return gpd.GeoDataFrame(columns, geometry=shapes, crs=crs)

    # Clusters on a trend, with a few events beyond the window's edge to be warned of.
    xy = np.repeat(rng.beta(1.3, 1.8, (70, 2)), 3, axis=0) + rng.normal(0, 0.025, (210, 2))
    events = layer(shapely.points(xy.clip(0.01, 0.99) if place == "globe" else xy))
    window = layer([shapely.box(0, 0, 1, 1).segmentize(0.1)])
    lines = layer(shapely.linestrings(rng.random((6, 1, 2)) * 0.7 + rng.random((6, 2, 2)) * 0.3))
    if place == "murchison":
        events, window, lines = data.gold, data.window, data.faults[::12]
    elif place == "clm":
        events, window = data.fires[-2400::10], data.window
    elif place == "dateline":
        events.geometry = events.geometry.transform(lambda xy: (xy + 180) % 360 - 180)
    events = events.assign(size=rng.uniform(1, 3, len(events)))
    is_other = np.arange(len(events)) % 5 < 2
    points, others = events[~is_other], events[is_other]
    boxes = shapely.box([0.1, 0.5], [0.2, 0.1], [0.4, 0.9], [0.7, 0.6])
    zones = layer(shapely.segmentize(boxes, 0.1), kind=["a", "b"], size=[1.5, 2.5])
    rain = layer(shapely.points(rng.random((15, 2))), mm=rng.uniform(1, 9, 15))
    vectors = {"points": points, "others": others, "window": window, "lines": lines}
    for name, frame in (vectors | {"zones": zones, "rain": rain}).items():
        frame.to_file(f"{name}.gpkg")
    points.get_coordinates().to_csv("points.csv", index=False)
    Path("bad.gpkg").write_text("no data")
    y, x = np.mgrid[0:1:24j, 0:1:48j]
    height, rock = 5 + np.sin(19 * x) + np.cos(13 * y + 3 * x) + x, (x * 7 + y * 4) // 1 % 3
    transform = rasterio.transform.from_bounds(*bounds, 48, 24)
    grid = {"width": 48, "height": 24, "crs": crs, "transform": transform, "dtype": "float32"}
    for name, bands in {"height": [height], "rock": [rock], "stack": [height, rock]}.items():
        with rasterio.open(f"{name}.tif", "w", count=len(bands), **grid) as f:
            f.write(np.array(bands))
            f.descriptions = ("a", "b") if name == "stack" else (None,)
    at = {"cell_size": length / 3}
    names = {name: getattr(m, name) for m in (ppgeo, ppgeo.processes) for name in m.__all__}
    return names | {
        **{"P": points, "Q": others, "W": window, "zones": zones, "lines": lines, "stations": rain},
        **{"L": length, "C": length / 3, "D": 0.8 / length**2, "at": at, "data": data},
        **{"np": np, "rasterio": rasterio, "reread": reread},
        **{"few": {"n_resamples": 19, "rng": 1}, "one": at | {"rng": 1}},
        "oval": np.array([[2, 0.5], [0.5, 1]]) * length**2,
        "trend": lambda: ppgeo.kernel_intensity(points, window, bandwidth=2 * length, **at),
    }


def reread(result):
    is_surface = isinstance(result, ppgeo.Surface)
    result.to_file(path := "out/saved.tif" if is_surface else "out/saved.json")
    return (ppgeo.Surface.from_file if is_surface else ppgeo.read_model)(path)


def digest(data):
    return hashlib.sha256(data).hexdigest()


def run_commands(text, cell_size):
    for words in text.replace("CELL", f"--cell-size {cell_size}").split("$")[1:]:
        runner = CliRunner(catch_exceptions=False)
        ran = runner.invoke(command_line, shlex.split(words), prog_name="ppgeo")
        printed = json.loads(ran.stdout) if ran.stdout.startswith("{") else ran.stdout
        yield {"exit": ran.exit_code, "stdout": printed, "stderr": ran.stderr}


def content(path):
    if path.suffix == ".tif":
        with rasterio.open(path) as f:
            return f.read(), dict(f.profile), f.tags(), f.tags(1), f.tags(ns="PPGEO"), f.units
    if path.suffix == ".gpkg":
        return {name: gpd.read_file(path, layer=name) for name in gpd.list_layers(path)["name"]}
    if path.suffix == ".png":
        return path.stat().st_size and digest(plt.imread(path).tobytes())
    if path.suffix == ".csv":
        return pd.read_csv(path)
    return json.loads(path.read_bytes()) if path.suffix == ".json" else path.read_text("utf-8")


class Recorder(dict):
    """One case's outputs by key, as text, numbers and arrays, which load without ppgeo."""

    def __init__(self, names):
        self.names, self.used, self.methods = names, set(), set()

    def attempt(self, key, call, calls=QUICK):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            warnings.simplefilter("ignore", ResourceWarning)
            try:
                value = call()
            except Exception as error:
                value = error
        for i, each in enumerate(caught):
            self.used.add(each.category.__name__)
            self.add(f"{key} warning {i}", f"{each.category.__name__}: {each.message}")
            self[f"{key} warning {i} points at the call"] = each.filename == "case"
        self.add(key, value, calls)

    def add(self, key, x, calls=QUICK):
        if isinstance(x, Exception):
            self.used.update(kind.__name__ for kind in type(x).__mro__)
            self.add(f"{key} raised", f"{type(x).__name__}: {x}")
        elif isinstance(x, str):
            self[key] = VARYING.sub("", IMAGE.sub(lambda image: digest(image[0].encode()), x))
        elif x is None or isinstance(x, bool | int | float | np.generic):
            self[key] = x.item() if isinstance(x, np.generic) else x
        elif isinstance(x, np.ndarray):
            self[key] = np.array(x) if x.dtype.kind in "biuf" else "\n".join(map(str, x.flat))
            self[f"{key} dtype"] = x.dtype.name
        elif isinstance(x, pyproj.CRS | rasterio.crs.CRS):
            self[key] = x.to_wkt()
        elif isinstance(x, gpd.GeoSeries):
            self.add(key, [x.crs, x.geom_type, *shapely.get_coordinates(x, return_index=True)])
        elif isinstance(x, pd.Series):
            self.add(key, {"name": x.name, "index": x.index.to_numpy(), "values": x.to_numpy()})
        elif isinstance(x, rasterio.Affine):
            self.add(key, np.array(x[:6]))
        elif isinstance(x, list | tuple) and x and all(isinstance(each, float) for each in x):
            self.add(key, np.array(x))
        elif isinstance(x, list | tuple):
            self[key] = f"{len(x)} items"
            for i, each in enumerate(x):
                self.add(f"{key}[{i}]", each, calls)
        elif hasattr(x, "items"):
            self[key] = f"keys {list(x)}"
            for name, each in x.items():
                self.add(f"{key}[{name}]", each, calls)
            if isinstance(x, pd.DataFrame):
                self.add(f"{key}.attrs", x.attrs)
        elif type(x).__module__.startswith("ppgeo"):
            self.add_result(key, x, calls)
        else:
            self.add(key, str(x))

    def add_result(self, key, x, calls):
        self.add(key, re.sub(r"<ppgeo\S* object at \w+>", "", f"{x}\n{x!r}"))
        # A covariate's other members serve the package itself.
        members = ["name", "categorical", "sample"] if isinstance(x, ppgeo.Covariate) else dir(x)
        for name in (name for name in members if name[0] != "_" or name == "_repr_html_"):
            if name in calls:
                self.used.add(name)
                self.attempt(f"{key}.{name}()", lambda name=name: calls[name](x, self.names))
            elif callable(getattr(type(x), name, None)):
                self.methods.add(name)
            else:
                inner = {} if calls is QUICK or not calls else QUICK
                self.attempt(f"{key}.{name}", lambda name=name: getattr(x, name), inner)


def run_case(text, level, names):
    found, names["G"] = Recorder(names), np.random.default_rng(2)
    words = set(re.findall(r"\w+", text))
    names |= {name: eval(COVARIATES[name], names) for name in words & COVARIATES.keys()}
    Path("out").mkdir()
    # Drawing would take most of the time, so only "++" cases get real pictures.
    with mock.patch.object(plt.Figure, "savefig") if level < 2 else contextlib.nullcontext():
        if text.startswith("$"):
            found.attempt("command", lambda: list(run_commands(text, names["C"])))
        else:
            calls = (QUICK, QUICK | SLOW, QUICK | SLOW | DRAWN)[level]
            code = compile(text, "case", "eval")
            found.attempt("result", lambda: eval(code, names), calls)
    found.add("generator's next number", names["G"].random())
    for path in sorted(path for path in Path("out").rglob("*") if path.is_file()):
        found.attempt(path.as_posix(), lambda path=path: content(path))
    if "result raised" not in found:
        found.used |= words
    plt.close("all")
    shutil.rmtree("out")
    return found


def record(file, only):
    print("Recording", ppgeo.__file__)
    plt.switch_backend("agg")
    warnings.simplefilter("ignore")
    modules = ppgeo, ppgeo.processes, ppgeo.datasets
    public = {name for module in modules for name in module.__all__} | set(command_line.commands)
    results, used, places, home = {}, set(), {}, Path.cwd()
    joblib.parallel_config(n_jobs=1)
    with tempfile.TemporaryDirectory(prefix="same-") as top:
        for place, level, text in cases():
            if only not in (case := f"{place}: {'+' * level}{text}"):
                continue
            (folder := Path(top, place)).mkdir(exist_ok=True)
            os.chdir(folder)
            places[place] = places.get(place) or make_place(place)
            found = run_case(text, level, dict(places[place]))
            results[case] = dict(found)
            used |= found.used
            public |= found.methods
        os.chdir(home)
    file.write_bytes(pickle.dumps(results))
    print(f"{len(results)} cases, {sum(map(len, results.values()))} values")
    if unused := not only and public - used:
        sys.exit(f"No case uses {', '.join(sorted(unused))}.")


def difference(a, b):
    """How two values differ, or nothing."""
    if isinstance(a, str) and isinstance(b, str):
        if a == b:
            return None
        first = next(i for i, (x, y) in enumerate(itertools.zip_longest(a, b)) if x != y)
        start = max(first - 40, 0)
        return f"{a[start : start + 160]!r} -> {b[start : start + 160]!r}"
    if type(a) is not type(b) or not isinstance(a, float | np.ndarray):
        return None if type(a) is type(b) and a == b else f"{a!r:.160} -> {b!r:.160}"
    if np.shape(a) != np.shape(b):
        return f"shape {np.shape(a)} -> {np.shape(b)}"
    a, b = np.ravel(a), np.ravel(b)
    moved = np.flatnonzero(~np.isclose(a, b, rtol=1e-9, atol=0, equal_nan=True))
    return moved.size and f"{moved.size} of {a.size}, first {a[moved[0]]} -> {b[moved[0]]}"


def compare(*files):
    a, b = (pickle.loads(file.read_bytes()) for file in files)
    for case in sorted(a.keys() ^ b.keys()):
        print(f"Only in {files[case in b]}: {case}")
    shared, n_different = [case for case in a if case in b], 0
    for case in shared:
        old, new = a[case], b[case]
        told = {k: difference(old.get(k, "(absent)"), new.get(k, "(absent)")) for k in old | new}
        if lines := [f"    {key}: {how}" for key, how in told.items() if how]:
            n_different += 1
            print(case, *lines, sep="\n")
    print(f"{n_different} of {len(shared)} shared cases differ.")
    sys.exit(1 if n_different or not shared else 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    actions = parser.add_subparsers(dest="action", required=True)
    actions.add_parser("compare").add_argument("files", type=Path, nargs=2)
    recording = actions.add_parser("record")
    recording.add_argument("file", type=Path)
    recording.add_argument("--only", default="", metavar="SUBSTRING")
    args = parser.parse_args()
    record(args.file, args.only) if args.action == "record" else compare(*args.files)
