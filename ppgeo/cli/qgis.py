"""ppgeo qgis"""

import os
import sys
from collections.abc import Mapping
from pathlib import Path

import click

from ppgeo._core.run import remember, sources_of
from ppgeo.cli import options
from ppgeo.cli.help import Menu, Option, Page
from ppgeo.cli.run import Run, with_run
from ppgeo.errors import InputError

_PLUGIN = "ppgeo_qgis"
_TO_PUBLISH = "Only QGIS's plugin repository needs it."
_ENABLE = (
    "Restart QGIS, open Plugins > Manage and Install Plugins > Installed, and tick 'ppgeo'.\n"
    "The tools are then in the Processing Toolbox."
)


class _Refusal(click.ClickException):
    exit_code = 2


@click.command(cls=Page, main=["--profile-dir"], examples=["ppgeo qgis install"])
@click.option(
    "--profile-dir",
    cls=Option,
    type=click.Path(path_type=Path, file_okay=False),
    help="The folder that Settings > User Profiles > Open Active Profile Folder shows. By default "
    "it is QGIS's default profile.",
)
def install(profile_dir: Path | None) -> None:
    """Copy the plugin into your QGIS profile, or update it there."""
    from ppgeo.cli.plugin_files import plugin_files

    files = plugin_files({}) | {"interpreter.txt": sys.executable.encode()}
    for profile in [profile_dir] if profile_dir else default_profiles():
        folder = profile / "python" / "plugins" / _PLUGIN
        earlier = dict.fromkeys([*folder.rglob("*.py"), *folder.glob("ppgeo-*.whl")])
        _write(earlier | {folder / name: content for name, content in files.items()}, True)
        click.echo(f"Installed in {folder}")
    click.echo(f"It runs {sys.executable}\n{_ENABLE}")


@click.command(
    "zip", cls=Page, main=["--out", "--overwrite"], examples=["ppgeo qgis zip --out ppgeo.zip"]
)
@options.option(
    "--out",
    "FILE",
    "The archive to write.",
    type=click.Path(path_type=Path),
    default=f"{_PLUGIN}.zip",
)
@options.flag("--overwrite", "Replace an existing file.")
@options.option("--repository", "URL", f"The public address of the source code. {_TO_PUBLISH}")
@options.option("--tracker", "URL", f"Where users report faults. {_TO_PUBLISH}")
@options.option("--email", "ADDRESS", f"The publisher's address. {_TO_PUBLISH}")
def make_zip(out: Path, overwrite: bool, **publisher: str | None) -> None:
    """Build an archive of the plugin, for any computer.

    QGIS takes it under Plugins > Manage and Install Plugins > Install from ZIP. It holds this
    ppgeo, and offers to set it up on first use.
    """
    from ppgeo.cli.plugin_files import plugin_files, zipped

    publisher["homepage"] = publisher["repository"]
    files = plugin_files({key: text for key, text in publisher.items() if text})
    _write({out: zipped({f"{_PLUGIN}/{name}": data for name, data in files.items()})}, overwrite)
    click.echo(
        f"Wrote {out}\nIn QGIS, choose Plugins > Manage and Install Plugins > Install from ZIP."
    )


@click.command(hidden=True)
@click.option("--copy", type=(Path, Path), multiple=True)
@click.option("--input", multiple=True)
@click.option("--json", is_flag=True)
@click.option("--messages")
@with_run
def deliver(run: Run) -> None:
    """For the plugin alone: copy its results to their destinations, with their sidecars."""
    from ppgeo.io.sidecars import style_beside
    from ppgeo.plotting.qgis_styles import raster_styles

    for path in run["input"]:
        remember(*sources_of(path))
    files: dict[Path, bytes] = {}
    for source, target in run["copy"]:
        if target in files:
            raise InputError("Two outputs have the same name. Give each its own.")
        files[target] = source.read_bytes()
        if source.suffix == ".tif":
            files |= style_beside(target, source.with_suffix(".qml").read_bytes(), raster_styles())
            if (extra := Path(f"{source}.aux.xml")).exists():
                files[Path(f"{target}.aux.xml")] = extra.read_bytes()
    # QGIS has asked already.
    run.options["overwrite"] = True
    run.finish("", {}, files)


@click.group(
    "qgis",
    cls=Menu,
    examples=["ppgeo qgis install"],
    questions={"Commands:": (install, make_zip)},
    commands=[deliver],
)
def command() -> None:
    """Put ppgeo in the QGIS Processing toolbox."""


def _write(files: Mapping[Path, bytes | None], overwrite: bool) -> None:
    from ppgeo.io.write.replacing import write_files

    try:
        write_files(files, overwrite=overwrite)
    except (InputError, OSError) as error:
        raise _Refusal(str(error)) from error


def default_profiles() -> list[Path]:
    """The default profile of each major version of QGIS that has been started; else that of 3."""
    home = Path.home()
    base = {
        "win32": os.environ.get("APPDATA") or home / "AppData" / "Roaming",
        "darwin": home / "Library" / "Application Support",
    }.get(sys.platform, os.environ.get("XDG_DATA_HOME") or home / ".local" / "share")
    profiles = [Path(base, "QGIS", name, "profiles", "default") for name in ("QGIS3", "QGIS4")]
    return [profile for profile in profiles if profile.is_dir()] or profiles[:1]
