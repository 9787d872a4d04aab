"""Making the environment with real pip, from tiny wheels on a mock index."""

import base64
import json
import re
import shutil
import ssl
import subprocess
import sys
from pathlib import Path

import pytest

from ppgeo.qgis_plugin.child import Cancelled, Failure, run_python
from ppgeo.qgis_plugin.environment import making, pip_output, pythons
from ppgeo.qgis_plugin.environment.making import Maker
from ppgeo.qgis_plugin.environment.record import read_record, wheel_in
from tests.helpers import cli
from tests.qgis_plugin.homes import Home
from tests.qgis_plugin.mock_index import MockIndex, only_index, put_ppgeo, tiny_wheel

pytestmark = pytest.mark.qgis
REAL = Path(sys.executable).resolve()


class User:
    """A profile with a plugin, the Pythons in `root`, and as much of a feedback as is needed."""

    def __init__(self, root, index):
        self.root, self.home, self.plugin = root, root / "mon été/ppgeo", root / "plugin"
        self.variables = only_index(index.url) | {"TMPDIR": str(root / "tmp")}
        self.log, self.progress, self.is_cancelling = [], [], False
        self.pushInfo = self.pushWarning = self.log.append
        self.setProgress, self.isCanceled = self.progress.append, lambda: self.is_cancelling
        put_ppgeo(self.plugin)
        for folder in ("tmp", "usr/bin", "usr/local/bin"):
            (root / folder).mkdir(parents=True)
        (root / "usr/local/bin/python3").symlink_to(REAL)

    def set_up(self, **options):
        system = pythons.System("linux", self.root / "usr", {}, str(self.root))
        return Maker(self.home, wheel_in(self.plugin), system, self.variables, self).set_up(
            **options
        )

    def says(self):
        command = [read_record(self.home).python, "-I", "-m", "ppgeo"]
        return subprocess.run(command, capture_output=True, text=True).stdout.strip()

    def mock_python(self, name, version, has_ensurepip=True, real=None):
        """It answers the question of what it is, and fails at all else."""
        path = self.root / "usr/bin" / name
        answer = json.dumps([str(real or path), version, "linux", True, has_ensurepip])
        path.write_text(
            f"#!/bin/sh\n[ $4 = -c ] && echo '{answer}' && exit\necho No venv; exit 1\n"
        )
        path.chmod(0o755)


@pytest.fixture
def user(tmp_path, index):
    return User(tmp_path, index)


def test_a_failure_or_a_cancel_leaves_nothing_and_the_next_attempt_succeeds(user, index):
    index.is_down = True
    with pytest.raises(Failure, match=r"could not be reached.*'Set up ppgeo' again"):
        user.set_up()
    assert not user.home.exists()
    index.is_down = False
    index.on_request = lambda path: setattr(user, "is_cancelling", path.endswith(".whl"))
    with pytest.raises(Cancelled, match="nothing half made is left"):
        user.set_up()
    assert not user.home.exists()
    assert not any((user.root / "tmp").iterdir())
    index.on_request, user.is_cancelling = lambda path: None, False
    (user.home / "env-of-a-crash/bin").mkdir(parents=True)
    user.progress.clear()
    record = user.set_up()
    assert user.says() == "first"
    assert {path.name for path in user.home.iterdir()} == {
        Path(record.folder).name,
        "environment.json",
    }
    assert user.progress == sorted(user.progress)
    assert len(set(user.progress)) >= 4


def test_a_newer_plugin_updates_it_and_a_failed_update_keeps_it(user, index):
    first = user.set_up()
    index.is_down = True
    assert user.set_up() == first
    put_ppgeo(user.plugin, "second")
    assert not first.is_current(user.home, wheel_in(user.plugin))
    assert user.set_up().folder == first.folder
    assert user.says() == "second"
    put_ppgeo(user.plugin, "third", ["library", "another"])
    with pytest.raises(Failure, match="could not be reached"):
        user.set_up()
    assert user.says() == "second"
    index.is_down = False
    assert user.set_up().is_current(user.home, wheel_in(user.plugin))
    assert user.says() == "third"
    assert not Path(first.folder).exists()


def test_a_ppgeo_that_does_not_run_is_said_to_and_replaces_none_that_does(user):
    first = user.set_up()
    put_ppgeo(user.plugin, "second", fault="raise ImportError('DLL load failed')")
    with pytest.raises(Failure, match=r"(?s)did not run on its sample data.*DLL load failed"):
        user.set_up()
    assert (user.says(), read_record(user.home)) == ("first", first)


def test_a_damaged_or_copied_environment_is_made_anew(user):
    first = user.set_up()
    assert not first._replace(base=str(user.root / "uninstalled")).stands_in(user.home)
    shutil.rmtree(next(Path(first.folder).glob("lib/*/site-packages/library")))
    second = user.set_up()
    assert user.says() == "first"
    user.home = shutil.copytree(user.home, user.root / "QGIS4", symlinks=True)
    assert Path(user.set_up().folder).parent == user.home
    assert second.python.exists()


def test_a_python_that_is_old_or_makes_no_environment_is_passed_over(user):
    user.mock_python("python3", [3, 9])
    user.mock_python("python3.12", [3, 12])
    assert user.set_up().base == str(REAL)
    (user.root / "usr/local/bin/python3").unlink()
    with pytest.raises(Failure, match=r"(?s)older than 3\.11.*No venv.*Install Python 3\.11"):
        user.set_up(afresh=True)
    assert user.says() == "first"
    with pytest.raises(Failure, match="Cannot start"):
        user.set_up(chosen=user.root / "absent")


@pytest.mark.parametrize("source", ["index", "folder"])
def test_a_python_without_ensurepip_gets_pip_where_its_settings_say(user, index, source):
    user.mock_python("python3", [3, 11], has_ensurepip=False, real=REAL)
    (wheels := user.root / "wheels").mkdir()
    for name, content in index.files.items():
        (wheels / name).write_bytes(content)
    settings = f"index-url = {index.url.replace('//', '//geo:secret@')}"
    settings = settings if source == "index" else f"no-index = yes\nfind-links = {wheels}"
    (file := user.root / "pip.conf").write_text(f"[global]\n{settings}\n")
    user.variables |= {"PIP_CONFIG_FILE": str(file), "PIP_INDEX_URL": ""}
    user.set_up()
    assert {"Fetching pip", "Fetching library"} <= set(user.log)
    assert user.says() == "first"
    logins = {headers["Authorization"] for _, headers in index.requests}
    assert logins == (
        {f"Basic {base64.b64encode(b'geo:secret').decode()}"} if source == "index" else set()
    )


def test_pips_settings_cannot_send_it_elsewhere(user):
    elsewhere = str(user.root / "elsewhere")
    user.variables |= dict.fromkeys(("PIP_TARGET", "PIP_PREFIX", "PIP_ROOT"), elsewhere)
    user.variables |= {"PIP_USER": "1", "PIP_QUIET": "2", "PIP_REQUIRE_VIRTUALENV": "1"}
    user.set_up()
    assert user.says() == "first"
    assert "Fetching library" in user.log
    assert not Path(elsewhere).exists()


def test_an_index_that_is_turned_off(user):
    user.variables["PIP_NO_INDEX"] = "1"
    with pytest.raises(Failure, match=r"(?s)did not find.*pip's settings.*library"):
        user.set_up()
    assert not user.home.exists()


def test_without_a_wheel_of_ducc0_it_is_set_up_for_flat_maps_and_asks_again(user, index):
    put_ppgeo(user.plugin, requires=["ducc0", "library"])
    first = user.set_up()
    assert user.says() == "first"
    assert "analyses on the whole globe need it" in user.log[-1]
    assert user.log[-1].endswith("No matching distribution found for ducc0")
    index.files.update([tiny_wheel("ducc0")])
    user.log.clear()
    assert user.set_up() == first
    assert subprocess.call([first.python, "-I", "-c", "import ducc0"]) == 0
    assert "ducc0" not in str(user.log)


def test_a_library_whose_newest_wheel_is_for_other_systems_comes_in_an_older_version(user, index):
    index.files["library-2.0-py3-none-macosx_99_0_arm64.whl"] = b"not for this system"
    index.files["library-2.0.tar.gz"] = b"needs a compiler"
    user.set_up()
    assert user.says() == "first"
    del index.files[tiny_wheel("library")[0]]
    with pytest.raises(Failure, match=r"(?s)not built for this Python.*3\.12.*found for library"):
        user.set_up(afresh=True)


@pytest.mark.parametrize(
    ("name", "status", "advice"),
    [
        ("library", 503, "out of order"),
        ("library", 429, "out of order"),
        ("library", 401, "refused access"),
        (tiny_wheel("library")[0], 503, "out of order"),
        ("pip", 503, "out of order"),
        ("pip", 403, "refused access"),
    ],
)
def test_an_error_of_the_index_is_told_as_what_it_is(user, index, name, status, advice):
    user.mock_python("python3", [3, 11], has_ensurepip=False, real=REAL)
    user.variables["PIP_INDEX_URL"] = index.url.replace("//", "//geo:secret@")
    index.errors[name] = status
    with pytest.raises(Failure, match=advice) as caught:
        user.set_up()
    assert not re.search("pip's settings|secret", str(caught.value))


def test_the_python_of_osgeo4w_is_given_its_libraries(user, monkeypatch):
    """Linux has no add_dll_directory, so the line that Windows would run is run on a stand-in."""
    monkeypatch.setattr(making, "osgeo4w_libraries", lambda python: Path("C:/QGIS é/bin"))
    line = next(Path(user.set_up().folder).glob("lib/*/site-packages/osgeo4w.pth")).read_text(
        "ascii"
    )
    before = "import io, os; os.add_dll_directory = lambda path: print(path) or io.StringIO()"
    before += "\nimport ctypes; ctypes.CDLL = lambda name, winmode: print(name, winmode)"
    code = f"{before}\n{line}print(folder.closed, sqlite3.__name__)"
    done = subprocess.run([sys.executable, "-X", "utf8", "-c", code], capture_output=True)
    runtime = "vcruntime140_1.dll 0\nmsvcp140.dll 0\n"
    assert done.stdout.decode() == f"C:/QGIS é/bin\n{runtime}True sqlite3\n"


@pytest.fixture
def fetch_pip(user):
    """Runs the download of pip, and gives what it printed, which is nothing if it worked."""

    def fetch(**variables):
        script = Path(making.__file__).with_name("fetch_pip.py")
        variables = user.variables | {"HOME": str(user.root)} | variables
        status, lines = run_python(REAL, [script, user.root / "pip.whl"], variables, lambda: False)
        assert bool(status) == bool(lines)
        return "\n".join(lines)

    return fetch


def test_the_download_of_pip_logs_in_as_pip_would(user, index, fetch_pip):
    def logins(**variables):
        index.requests.clear()
        assert fetch_pip(**variables) == ""
        sent = (headers.get("Authorization", "Basic ") for _, headers in index.requests)
        return [base64.b64decode(each.removeprefix("Basic ")).decode() for each in sent]

    (user.root / ".netrc").write_text("machine 127.0.0.1 login geo password p@ss\n")
    assert logins() == ["geo:p@ss"] * 2
    assert logins(PIP_INDEX_URL=index.url.replace("//", "//own:a%2Fb@")) == ["own:a/b"] * 2
    for text in ("machine elsewhere.invalid login geo password secret", "garbled"):
        (user.root / "other").write_text(text)
        assert logins(NETRC=str(user.root / "other")) == [""] * 2


def test_the_download_of_pip_trusts_only_whom_pip_would(user, fetch_pip):
    key, certificate = user.root / "key.pem", user.root / "certificate.pem"
    making_it = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=own -addext"
    files = "-keyout", key, "-out", certificate
    subprocess.run([*making_it.split(), "subjectAltName=IP:127.0.0.1", *files], check=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with MockIndex(context) as index:
        user.variables["PIP_INDEX_URL"] = index.url
        for hosts in ("", "elsewhere.invalid", "127.0.0.1:1"):
            assert "CERTIFICATE_VERIFY_FAILED" in fetch_pip(PIP_TRUSTED_HOST=hosts)
        for hosts in ("elsewhere.invalid 127.0.0.1", f"127.0.0.1:{index.server_port}"):
            assert fetch_pip(PIP_TRUSTED_HOST=hosts) == ""
        assert fetch_pip(REQUESTS_CA_BUNDLE=str(certificate)) == ""


def test_the_record_of_a_newer_format_is_left_alone(user):
    (user.home / "env-1").mkdir(parents=True)
    (user.home / "environment.json").write_text('{"format_version": 2}')
    with pytest.raises(Failure, match="newer version"):
        user.set_up()
    assert (user.home / "env-1").exists()


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("OSError: [Errno 28] No space left on device", "disk is full"),
        ("Retrying (Retry(total=4)) after [SSL: CERTIFICATE_VERIFY_FAILED]", "PIP_CERT"),
        ("Retrying (Retry(total=4)) after ProxyError('Cannot connect to proxy.')", "The proxy"),
    ],
)
def test_advice_by_cause(line, advice):
    assert advice in pip_output.outside_cause(["Collecting scipy", line])


def test_a_retry_that_worked_is_no_cause_and_no_login_is_quoted():
    lines = ["Retrying (Retry(total=4))", "ERROR: ResolutionImpossible at http://geo:p@ss@host/a"]
    assert pip_output.outside_cause(lines) is None
    assert pip_output.last_words(lines) == "ResolutionImpossible at http://host/a"


def test_in_qgis_it_goes_through_the_proxy_and_runs_in_qgis_process(qgis_python, tmp_path, index):
    home = Home(qgis_python, tmp_path)
    cli("qgis", "zip", "--out", tmp_path / "plugin.zip")
    shutil.unpack_archive(tmp_path / "plugin.zip", home.profile / "python/plugins")
    put_ppgeo(home.profile / "python/plugins/ppgeo_qgis")
    # No name server knows this host, so only the proxy can answer for it.
    home.environment = only_index("http://index.invalid/simple", home.environment)
    home.environment["PIP_TRUSTED_HOST"] = "index.invalid"
    seen = home.run("set_up.py", str(index.server_port))
    assert "Run the tool 'Set up ppgeo'" in seen["too_early"]["errors"][0]
    assert "Waiting for another set-up" in seen["locked"]["log"][-1]
    assert "cannot use a SOCKS proxy" in seen["socks"]["errors"][0]
    assert seen["proxy"]["succeeded"]
    assert seen["typed"] == ["proxy:3128", "proxy:80", "proxy:80", "[::1]:3128", "10.0.0.1:3128"]
    logins = {headers["Proxy-Authorization"] for _, headers in index.requests}
    assert logins == {f"Basic {base64.b64encode(b'geo:p@ss:w/rd').decode()}"}
    assert "w/rd" not in json.dumps(seen).replace("%2F", "/")
    home.environment["PIP_INDEX_URL"] = index.url
    python = Path(home.process("setup", "AFRESH=true")["INTERPRETER"])
    assert python.is_relative_to(home.profile / "ppgeo")
    assert python.exists()
    assert not Path(seen["proxy"]["INTERPRETER"]).exists()
