"""QGIS's proxy, in the variables by which pip finds one."""

from __future__ import annotations

from urllib.parse import quote, urlsplit

from qgis.core import QgsNetworkAccessManager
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
    host = proxy.hostName().rpartition("://")[2].strip("/[] ")
    login = ":".join(quote(text, safe="") for text in (proxy.user(), proxy.password()))
    url = f"{scheme}://{f'{login}@' * bool(proxy.user())}{f'[{host}]' if ':' in host else host}"
    url += f":{proxy.port()}" * bool(proxy.port())
    variables = {"http_proxy": url, "https_proxy": url}
    # QGIS lists the starts of URLs, and pip wants hosts.
    direct = (urlsplit(text if "//" in text else f"//{text}") for text in manager.noProxyList())
    if hosts := [each.hostname for each in direct if each.hostname]:
        variables["no_proxy"] = ",".join(hosts)
    return variables | {name.upper(): text for name, text in variables.items()}
