"""HTTP requests to one server, through the proxies and with the passwords that curl would use."""

import base64
import json
import netrc
import os
import re
from contextlib import suppress
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote, urljoin, urlsplit

from kenkf.errors import EvaluationError

if TYPE_CHECKING:
    import urllib3

_CONNECT_SECONDS = 10.0
_MOST_REDIRECTS = 10
_PASSWORD = re.compile(r"^(https?://|socks\w*://)[^/?#]*@", re.IGNORECASE)


class TimedOut(EvaluationError):
    """The server took the connection, and did not answer in time."""


def without_password(url: str) -> str:
    """The name goes too, since a token may stand in its place."""
    return _PASSWORD.sub(r"\1", url)


def checked_url(url: str) -> str:
    """Raises a ValueError that quotes no part of it."""
    with suppress(ValueError):
        parts = urlsplit(url)
        plain = url.isprintable() and url.lower().startswith(("http://", "https://"))
        if plain and parts.hostname and parts.port != 0 and "@" not in parts.query + parts.fragment:
            return url
    advice = ". In a password, write / ? # as %2F %3F %23" if "@" in url else ""
    raise ValueError(f"expected an address such as http://localhost:4242{advice}")


class Connection:
    """Each request opens its own: an idle one would hold one of a C++ server's few threads."""

    def __init__(self, url: str) -> None:
        self.url = without_password(url).rstrip("/")
        self._login = _login_in(url) or _login_on_file(url)

    @property
    def has_login(self) -> bool:
        return self._login is not None

    def request(self, route: str, body: Any, timeout: float | None) -> tuple[int, str]:
        """The status and text of the answer to a POST, or to a GET if there is no body."""
        import urllib3

        url = first = f"{self.url}/{route}"
        connect = min(timeout or _CONNECT_SECONDS, _CONNECT_SECONDS)
        limits = urllib3.Timeout(connect=connect, read=timeout)
        for _ in range(_MOST_REDIRECTS):
            headers = {"Connection": "close", "Content-Type": "application/json"}
            if self._login and _same_server(first, url):
                headers["Authorization"] = _basic(self._login)
            try:
                with _manager(url) as manager:
                    response = manager.request(
                        "GET" if body is None else "POST",
                        url,
                        body=None if body is None else json.dumps(body).encode(),
                        headers=headers,
                        timeout=limits,
                        retries=False,
                        redirect=False,
                    )
            except urllib3.exceptions.ReadTimeoutError:
                raise TimedOut(f"{url} timed out after {timeout or connect:g} s") from None
            except (urllib3.exceptions.HTTPError, ValueError) as error:
                proxy = _proxy_for(url)
                way = f" through the proxy {without_password(proxy)}" if proxy else ""
                raise EvaluationError(f"no answer from {url}{way}: {_cause(error)}") from None
            if not (location := response.get_redirect_location()):
                return response.status, response.data.decode(errors="replace")
            url = without_password(urljoin(url, location))
            if response.status == 303:
                body = None
        raise EvaluationError(f"{first} redirects more than {_MOST_REDIRECTS} times")


def _basic(login: str) -> str:
    return "Basic " + base64.b64encode(login.encode()).decode()


def _login_in(url: str) -> str | None:
    parts = urlsplit(url)
    if parts.username is None:
        return None
    return f"{unquote(parts.username)}:{unquote(parts.password or '')}"


def _login_on_file(url: str) -> str | None:
    host = urlsplit(url).hostname or ""
    with suppress(OSError, ValueError, netrc.NetrcParseError):
        if entry := netrc.netrc(os.environ.get("NETRC")).authenticators(host):
            return f"{entry[0]}:{entry[2]}"
    return None


def _same_server(first: str, later: str) -> bool:
    """A password follows a redirect on its own server alone, to https too."""
    old, new = urlsplit(first), urlsplit(later)
    secured = new.scheme == "https" and old.port is None and new.port is None
    return old.hostname == new.hostname and (secured or old[:2] == new[:2])


def _proxy_for(url: str) -> str | None:
    from urllib.request import getproxies, proxy_bypass

    parts, proxies = urlsplit(url), getproxies()
    proxy = proxies.get(parts.scheme) or proxies.get("all")
    if not proxy or proxy_bypass(parts.netloc) or _in_exempt_network(parts.hostname, proxies):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


def _in_exempt_network(host: str | None, proxies: dict[str, str]) -> bool:
    """`no_proxy` may list networks, such as 10.0.0.0/8, which urllib does not understand."""
    from ipaddress import ip_address, ip_network

    for entry in proxies.get("no", "").split(","):
        with suppress(ValueError):
            if ip_address(host or "") in ip_network(entry.strip(), strict=False):
                return True
    return False


def _manager(url: str) -> "urllib3.PoolManager":
    import urllib3

    if (proxy := _proxy_for(url)) is None:
        return urllib3.PoolManager()
    login = _login_in(proxy)
    headers = {"Proxy-Authorization": _basic(login)} if login else {}
    return urllib3.ProxyManager(without_password(proxy), proxy_headers=headers)


def _cause(error: BaseException) -> str:
    """The innermost reason, without urllib3's object addresses."""
    while inner := error.__cause__ or error.__context__:
        error = inner
    return getattr(error, "strerror", None) or str(error)
