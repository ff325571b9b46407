"""Finding nginx, and writing its configuration."""

import os
import re
import shutil
import ssl
import subprocess
from itertools import product
from pathlib import Path

import jinja2

from edgemarket.errors import InputError
from edgemarket.live import urls
from edgemarket.live.backends.nginx import MARKED
from edgemarket.live.backends.settings import CacheSettings
from edgemarket.seeds import stable_hash
from edgemarket.system.network import ServerAddress
from edgemarket.system.storage import write_text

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
# A megabyte of keys holds 8,000, and that is room for a cache full of 8 kB objects.
_BYTES_A_KEY_MB, _LEAST_KEY_MB, _MOST_KEY_MB = 64_000_000, 8, 128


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


def write_include(cache: CacheSettings) -> Path:
    """The part that belongs in the http block of any nginx."""
    origin = ServerAddress.at_url(cache.origin)
    keys_mb = min(max(cache.capacity_bytes // _BYTES_A_KEY_MB, _LEAST_KEY_MB), _MOST_KEY_MB)
    return _write(
        cache.folder / "cache.conf",
        "cache.conf",
        cache=cache,
        origin=origin,
        me=f"em{stable_hash(str(cache.folder)) % 16**8:08x}",  # One nginx may have several caches.
        keys_mb=keys_mb,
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


def command_for(cache: CacheSettings) -> list[str]:
    """Write all that a whole nginx needs, and say how to start it."""
    write_include(cache)
    path = _write(cache.folder / "nginx.conf", "alone.conf", is_root=os.geteuid() == 0)
    return [find_nginx(), "-c", str(path)]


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


def _write(file: Path, template: str, **values: object) -> Path:
    def path(name: str) -> str:
        text = str(file.parent / name)
        if odd := re.search(r'[$"\\*?\[\x00-\x1f\ud800-\udfff]', text):
            raise InputError(f"nginx cannot use the folder {file.parent}, which has {odd[0]!r} in its path.")
        return f'"{text}"'

    text = _FILES.get_template(template).render(path=path, **values)
    for name in ("copies", "seconds", "arriving"):
        (file.parent / name).mkdir(parents=True, exist_ok=True)
    write_text(file, text)
    return file
