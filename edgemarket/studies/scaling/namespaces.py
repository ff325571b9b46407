"""Linux namespaces of our own, in which an ordinary user may make a network that leads nowhere else."""

import os
import shutil
import subprocess
import sys
from typing import Literal

from edgemarket.errors import RunError

Delayer = Literal["netem", "wirefilter"]

_TUN = "/dev/net/tun"
_PACKAGES = {"unshare": "util-linux", "nsenter": "util-linux", "ip": "iproute2"}


def tool(name: str) -> str | None:
    """An ordinary user's path may lack the folders of `ip` and `tc`."""
    return shutil.which(name) or shutil.which(name, path="/usr/sbin:/sbin")


def enclosed(*command: str) -> list[str]:
    """The command as the first process of a world of its own. When it ends, so does all that it made there."""
    own = ["--map-root-user", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
    return [tool("unshare") or "unshare", *own, *command]


def netem(interface: str, delay_ms: float) -> list[str]:
    """The command that delays what leaves an interface. Its usual queue of 1,000 packets would limit the rate."""
    delay = ["netem", "limit", "100000", "delay", f"{delay_ms:g}ms"]
    return [tool("tc") or "tc", "qdisc", "add", "dev", interface, "root", *delay]


def checked_delayer() -> Delayer:
    """What can delay a link on this machine. The error says why nothing can."""
    if sys.platform != "linux":
        raise _refusal("only Linux has network namespaces", "Use a Linux machine")
    for name, package in _PACKAGES.items():
        if not tool(name):
            raise _refusal(f"`{name}` is not installed", f"Install {package}")
    if said := _complaint("true"):
        raise _refusal(
            f"this user may not make namespaces ({said})",
            "Allow user namespaces (sysctl user.max_user_namespaces above 0, and where they exist "
            "kernel.unprivileged_userns_clone=1 and kernel.apparmor_restrict_unprivileged_userns=0), "
            "and in a container ask for a privileged one",
        )
    if said := _complaint(tool("ip") or "ip", "link", "add", "switch", "type", "bridge"):
        raise _refusal(f"the kernel makes no bridge ({said})", "Load it with `modprobe bridge`")
    if not _complaint(*netem("lo", 1)):
        return "netem"
    lack = "the kernel has no netem" if tool("tc") else "netem's `tc` is not installed"
    if not shutil.which("wirefilter"):
        raise _refusal(
            f"{lack}, and wirefilter is not installed",
            "Load netem with `modprobe sch_netem`, or install vde-wirefilter",
        )
    if not os.access(_TUN, os.R_OK | os.W_OK):
        raise _refusal(
            f"{lack}, and wirefilter needs {_TUN}, which this user cannot open",
            "Load netem with `modprobe sch_netem`, or give access to that device",
        )
    return "wirefilter"


def _complaint(*command: str) -> str:
    """Empty if the command works in namespaces of its own."""
    done = subprocess.run(enclosed(*command), capture_output=True, text=True, check=False)
    return (done.stderr.strip() or f"status {done.returncode}") if done.returncode else ""


def _refusal(cause: str, cure: str) -> RunError:
    return RunError(f"Links cannot be delayed here: {cause}. {cure}, or leave out --delay-ms.")
