"""What keeps a Ray of our own at home: its folder and its environment variables."""

import os
import secrets
import site
import tempfile
from contextlib import suppress
from pathlib import Path

from edgemarket.system.machine import spare_bytes
from edgemarket.system.processes import ONE_THREAD
from edgemarket.system.storage import write_text

# Ray sends a value within the call up to this size. A larger one goes through its object store, which between
# machines takes several more round trips.
BETWEEN_MACHINES = {"RAY_max_direct_call_object_size": str(4 * 2**20)}
_NICENESS = "RAY_worker_niceness"  # At Ray's usual 15, any busy process starves its workers.


def object_store_bytes(nodes: int = 1) -> int:
    return max(min(2**30, spare_bytes() // 5) // nodes, 10**8)


def wants_token() -> bool:
    return os.environ.get("RAY_AUTH_MODE", "").lower() != "disabled"


def scratch_folder(to_hold_another: bool = False) -> Path:
    """Ray keeps sockets under it, and a socket's path may have only about 100 bytes."""
    room = 20 - len("/em-12345678") * to_hold_another
    short = len(tempfile.gettempdirb()) < room or not Path("/tmp").is_dir()
    return Path(tempfile.mkdtemp(prefix="em-", dir=None if short else "/tmp"))


def quiet_environment(home: Path) -> dict[str, str]:
    """Variables for a Ray node of our own."""
    # Without this file a head node asks cloud metadata services where it is, even with usage statistics off.
    write_text(home / "ray_bootstrap_config.yaml", "{}\n")
    return {
        "HOME": str(home),
        "USERPROFILE": str(home),  # Python on Windows reads only this one.
        "RAY_TMPDIR": str(home),  # Or it would note its address where every other Ray looks for its own.
        # Packages installed for the user, and the kernels compiled for them, are still under the real home.
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
        "RAY_USAGE_STATS_ENABLED": "0",
        # It reports once that reporting is off. Any real address, even on loopback, could go to a proxy.
        "RAY_USAGE_STATS_REPORT_URL": "nowhere",
        "no_proxy": "*",
        "NO_PROXY": "*",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # On every system, this means loopback only.
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
        _NICENESS: os.environ.get(_NICENESS, "0"),
        **ONE_THREAD,
        **_token(),
    }


def _token() -> dict[str, str]:
    """Ray's usual token, made here if need be, since Ray would look for it under the private home."""
    if not wants_token() or "RAY_AUTH_TOKEN" in os.environ or "RAY_AUTH_TOKEN_PATH" in os.environ:
        return {}
    path = Path.home() / ".ray" / "auth_token"
    try:
        if not path.exists():
            path.parent.mkdir(mode=0o700, exist_ok=True)
            with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft, suppress(FileExistsError):
                print(secrets.token_hex(32), end="", file=draft, flush=True)
                os.link(draft.name, path)  # Whole or not at all, and the first of two runs wins.
    except OSError:
        os.environ["RAY_AUTH_TOKEN"] = secrets.token_hex(32)  # Ray reads it once a process, so it must stay.
        return {}
    return {"RAY_AUTH_TOKEN_PATH": str(path)}
