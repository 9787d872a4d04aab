"""QGIS's proxy, in the variables by which pip finds one."""

from __future__ import annotations

from urllib.parse import urlsplit

from qgis.core import QgsNetworkAccessManager
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtNetwork import QNetworkProxy


def proxy_variables() -> dict[str, str]:
    """Empty if QGIS has none. On a command line, other users could read its password.

    The network manager knows a password that is in QGIS's encrypted store. It also spares us the
    names of the settings, which differ between QGIS 3 and 4.
    """
    manager = QgsNetworkAccessManager.instance()
    proxy = manager.fallbackProxy()
    if not proxy.hostName():
        return {}
    scheme = "socks5" if proxy.type() == QNetworkProxy.ProxyType.Socks5Proxy else "http"
    # Users also type a whole address as the host.
    typed = proxy.hostName().strip()
    address = QUrl.fromUserInput(typed)
    url = QUrl()
    url.setScheme(scheme)
    url.setHost(address.host() or typed)
    url.setPort(address.port(proxy.port() or -1))
    if proxy.user():
        url.setUserName(proxy.user())
        url.setPassword(proxy.password())
    variables = dict.fromkeys(("http_proxy", "https_proxy"), bytes(url.toEncoded()).decode())
    # QGIS lists the starts of URLs, and pip wants hosts.
    direct = (urlsplit(text if "//" in text else f"//{text}") for text in manager.noProxyList())
    if hosts := [each.hostname for each in direct if each.hostname]:
        variables["no_proxy"] = ",".join(hosts)
    return variables | {name.upper(): text for name, text in variables.items()}
