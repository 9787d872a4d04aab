"""The set-up through QGIS's proxy, whose port is the third argument. ppgeo is a stand-in."""

import sys
import threading

from driver import Feedback, finish, profile, run
from qgis import core
from qgis.PyQt.QtCore import QLockFile


def use_proxy(kind, host="127.0.0.1", port=sys.argv[3]):
    proxy = {"Enabled": True, "Host": host, "Port": port, "Type": kind}
    for key, value in (proxy | {"User": "geo", "Password": "p@ss:w/rd"}).items():
        core.QgsSettings().setValue(f"proxy/proxy{key}", value)
    core.QgsNetworkAccessManager.instance().setupDefaultProxyAndCache()


seen = {"too_early": run("mean")}
lock, waiting = QLockFile(str(profile / "ppgeo.lock")), Feedback()
lock.lock()
threading.Timer(0.5, waiting.cancel).start()
seen["locked"] = run("setup", waiting)
lock.unlock()
seen["typed"] = []
for host in ("proxy", "proxy:80", "http://proxy:80/", "::1", " 10.0.0.1 "):
    use_proxy("HttpProxy", host, "3128")
    variables = sys.modules["ppgeo_qgis.runtime"]._proxy_variables()
    seen["typed"].append(variables["https_proxy"].rpartition("@")[2])
use_proxy("Socks5Proxy")
seen["socks"] = run("setup")
use_proxy("HttpProxy")
seen["proxy"] = run("setup")
finish(seen)
