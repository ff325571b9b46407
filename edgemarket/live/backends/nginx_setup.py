"""Finding nginx, and writing its configuration."""

import hashlib
import os
import re
import resource
import shutil
import signal
import ssl
import subprocess
from contextlib import suppress
from itertools import product
from pathlib import Path

import jinja2
import psutil

from edgemarket.errors import InputError
from edgemarket.live import tls, urls
from edgemarket.live.backends.nginx import master_of
from edgemarket.live.backends.nginx_markers import MARKED
from edgemarket.live.backends.origin_route import OriginRoute, route_to
from edgemarket.live.backends.settings import CacheSettings
from edgemarket.seeds import stable_hash
from edgemarket.system.network import ServerAddress
from edgemarket.system.storage import make_private, write_text

_FILES = jinja2.Environment(
    # One nginx may have several caches, so each name that starts with em_ gets a prefix of the cache's own.
    loader=jinja2.FunctionLoader(
        lambda name: re.sub(r"\bem_", "{{ me }}_", (Path(__file__).with_name("templates") / name).read_text())
    ),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    keep_trailing_newline=True,
)
_MODULES = ("slice", "auth_request", "realip", "gunzip")
_OWN_HEADERS = tuple(f"X-Edgemarket-{name}" for name in ("Refusal", "Cache-Control", "Expires", "Origin"))
_UNSENT = (
    "X-Position X-Real-IP Forwarded X-Forwarded-For X-Forwarded-Host X-Forwarded-Proto X-Original-URL "
    "X-Rewrite-URL X-HTTP-Method-Override X-Edgemarket-Stub X-Edgemarket-Prefetch"
)
# A fetch has four sockets and a file, and a request that passes the cache by has two sockets. Hits get the rest.
_OPEN_FILES_A_FETCH, _LEAST_OPEN_FILES = 16, 4096


def find_nginx() -> str:
    """Debian keeps it outside an ordinary user's PATH."""
    found = os.environ.get("EDGEMARKET_NGINX") or shutil.which("nginx") or "/usr/sbin/nginx"
    if not shutil.which(found):
        raise InputError(
            "nginx is not installed. On Debian or Ubuntu: sudo apt install nginx-light. "
            "If it is in an unusual place, name it in EDGEMARKET_NGINX."
        )
    built = subprocess.run([found, "-V"], capture_output=True, text=True, check=False).stderr
    if lacking := [module for module in _MODULES if f"--with-http_{module}_module" not in built]:
        raise InputError(
            f"{found} was built without the modules {', '.join(lacking)}. Debian's nginx has them from version 1.22."
        )
    return found


def configure(cache: CacheSettings, route: OriginRoute | None = None) -> bool:
    """Write cache.conf, and nginx.conf around it. Returns whether either has changed.

    If so, an nginx that runs on that nginx.conf is reloaded.
    """
    open_files = max(_OPEN_FILES_A_FETCH * cache.max_fetches, _LEAST_OPEN_FILES)
    if (allowed := resource.getrlimit(resource.RLIMIT_NOFILE)[1]) != resource.RLIM_INFINITY:
        open_files = min(open_files, allowed)
    max_fetches = min(cache.max_fetches, open_files // _OPEN_FILES_A_FETCH)
    texts = {
        "cache.conf": _cache_conf(cache, route or route_to(cache.origin, cache.origin_name), max_fetches),
        "nginx.conf": _render(cache.folder, "alone.conf", is_root=os.geteuid() == 0, open_files=open_files),
    }
    _make_folders(cache.folder)
    changed = [name for name, text in texts.items() if _text_of(cache.folder / name) != text]
    for name in changed:
        write_text(cache.folder / name, texts[name])
    if changed and (master := master_of(cache.folder)):
        with suppress(psutil.Error):
            master.send_signal(signal.SIGHUP)
    return bool(changed)


def _make_folders(folder: Path) -> None:
    """Logs and markers have URLs, and so perhaps tokens. Root's workers are another user, who must pass through."""
    for name in ("copies", "seconds", "arriving"):
        (folder / name).mkdir(0o711, parents=True, exist_ok=True)
    if os.geteuid():
        make_private(folder)


def _text_of(path: Path) -> str | None:
    return path.read_text("utf-8", errors="replace") if path.exists() else None


def is_opened_by_root(cache: CacheSettings) -> bool:
    """Whether root's nginx uses this unprivileged user's folder, as its logs or the usual link show."""
    logs = [log for log in cache.folder.glob("*.log") if log.lstat().st_uid == 0]
    links = [link for link in Path("/etc/nginx").glob("*/*") if link.resolve().parent == cache.folder]
    return bool(os.geteuid() and logs + links)


def _cache_conf(cache: CacheSettings, route: OriginRoute, max_fetches: int) -> str:
    origin, certificate = ServerAddress.at_url(cache.origin), b""
    if cache.cert_file and cache.key_file:
        tls.server_context(cache.cert_file, cache.key_file)
        certificate = cache.cert_file.read_bytes()
    return _render(
        cache.folder,
        "cache.conf",
        cache=cache,
        origin=origin,
        route=route,
        me=f"em{stable_hash(str(cache.folder)) % 16**8:08x}",  # One nginx may have several caches.
        max_fetches=max_fetches,
        certificate_hash=hashlib.sha256(certificate).hexdigest(),  # So that a new one is a change.
        shareable=urls.SHAREABLE,
        marked=MARKED,
        slice_bytes=urls.SLICE_BYTES,
        longest_sliced=urls.LONGEST_SLICED,
        most_ignored=urls.MOST_IGNORED,
        ignored_parameter=urls.any_name(cache.ignore_query),
        token_parameter=urls.any_name(cache.tokens),
        ignored_cookie=urls.any_name(cache.ignore_cookies),
        at_origin=_pattern_for(origin),
        differences=_differences(),
        own_headers=_OWN_HEADERS,
        health_path=urls.HEALTH_PATH,
        too_large=numbers_above(cache.capacity_bytes),
        unsent=_UNSENT.split(),
        authorities=ssl.get_default_verify_paths().cafile or "/etc/ssl/certs/ca-certificates.crt",
    )


def command_for(cache: CacheSettings, route: OriginRoute | None = None) -> list[str]:
    """Write all that a whole nginx needs, and say how to start it."""
    configure(cache, route)
    return [find_nginx(), "-c", str(cache.folder / "nginx.conf")]


def numbers_above(limit: int) -> str:
    """A pattern, since nginx cannot compare numbers."""
    digits = str(limit)
    as_long = [
        f"{digits[:place]}[{int(digit) + 1}-9][0-9]{{{len(digits) - place - 1}}}"
        for place, digit in enumerate(digits)
        if digit != "9"
    ]
    return "|".join([*as_long, f"[0-9]{{{len(digits) + 1},}}"])


def _differences() -> str:
    """Such as `351=17`: 3 less 5, with 1 borrowed, borrows 1 and leaves 7."""
    cases = product(range(10), range(10), range(2))
    return ",".join(f"{a}{b}{borrow}={int(a < b + borrow)}{(a - b - borrow) % 10}" for a, b, borrow in cases)


def _pattern_for(origin: ServerAddress) -> str:
    """Of a URL at the origin. It captures what follows the slashes, since two would name a host."""
    port = f":{origin.port}" if origin.authority == origin.address else "(?::80|:443)?"
    return rf"^(?:https?:)?//{re.escape(origin.host)}{port}(?:/+|(?=[?#]|$))(.*)"


def _render(folder: Path, template: str, **values: object) -> str:
    def path(name: str | Path) -> str:
        text = str(folder / name)
        if odd := re.search(r'[$"\\*?\[\x00-\x1f\ud800-\udfff]', text):
            place = name if Path(name).is_absolute() else f"the folder {folder}"
            raise InputError(f"nginx cannot use {place}, which has {odd[0]!r} in its path.")
        return f'"{text}"'

    return _FILES.get_template(template).render(path=path, **values)
