"""A switch, and a network namespace at the end of each of its links. Use it only within `namespaces.enclosed`.

Nothing here clears up: the kernel does, when the enclosed process ends.
"""

import os
import subprocess
from dataclasses import dataclass
from ipaddress import IPv4Network
from pathlib import Path

import psutil

from edgemarket.errors import RunError
from edgemarket.studies.scaling.namespaces import Delayer, netem, tool
from edgemarket.system.storage import write_text

_NETWORK = IPv4Network("10.77.0.0/16")
_SWITCH = "switch"
SWITCH_IP = str(_NETWORK[1])


@dataclass(frozen=True)
class Link:
    port: str  # Its interface at the switch.
    ip: str  # Of its far end.
    inside: tuple[str, ...]  # Put before a command, this runs it at the far end.

    def cut(self) -> None:
        """Packets vanish, and neither side is told."""
        _ip(f"link set {self.port} down")

    def carried_bytes(self) -> int:
        return _both_ways_bytes(self.port)


def switch_bytes() -> int:
    """What this process and its neighbours have sent and received. Traffic from link to link is not in it."""
    return _both_ways_bytes(_SWITCH)


def _both_ways_bytes(interface: str) -> int:
    counters = psutil.net_io_counters(pernic=True)[interface]
    return counters.bytes_sent + counters.bytes_recv


def lay_links(count: int, delay_ms: int, delayer: Delayer, folder: Path) -> list[Link]:
    """This process is at the switch, so it is one delay from each far end, and those are two from each other."""
    if os.getpid() != 1 or psutil.net_if_stats()["lo"].isup:
        raise RunError("Links are laid only in new namespaces, never in the machine's own network.")
    _ip("link set lo up")
    # Unless it is given a hardware address, a bridge borrows that of a port.
    _ip(f"link add {_SWITCH} address 02:00:00:00:00:01 up type bridge")
    _ip(f"address add {SWITCH_IP}/{_NETWORK.prefixlen} dev {_SWITCH}")
    return [_lay(number, delay_ms, delayer, folder) for number in range(1, count + 1)]


def _lay(number: int, delay_ms: int, delayer: Delayer, folder: Path) -> Link:
    port, far_end, holder = f"port{number}", f"end{number}", _new_namespace()
    link = Link(port, str(_NETWORK[1 + number]), ("nsenter", f"--net=/proc/{holder}/ns/net"))
    if delayer == "netem":
        _ip(f"link add {port} type veth peer name {far_end}")
    else:
        _plug_wirefilter((port, far_end), delay_ms, folder)
    _ip(f"link set {far_end} netns {holder}")
    _ip(f"link set {port} master {_SWITCH} up")
    _ip(f"address add {link.ip}/{_NETWORK.prefixlen} dev {far_end}", *link.inside)
    for interface in ("lo", far_end):
        _ip(f"link set {interface} up", *link.inside)
    if delayer == "netem":  # After the move, which takes an interface's queue away.
        _run(*netem(port, delay_ms))
        _run(*link.inside, *netem(far_end, delay_ms))
    return link


def _new_namespace() -> int:
    """The id of a process that holds it open."""
    command = ["unshare", "--net", "sh", "-c", "echo && exec sleep infinity"]
    holder = subprocess.Popen(command, stdout=subprocess.PIPE)
    if not (holder.stdout and holder.stdout.readline()):
        raise RunError("No more network namespaces can be made. Raise sysctl user.max_net_namespaces.")
    return holder.pid


def _plug_wirefilter(taps: tuple[str, str], delay_ms: int, folder: Path) -> None:
    """It splits its two ends at the first colon, so each is named by a file that holds its address."""
    for tap in taps:
        write_text(folder / tap, f"tap://{tap}\n")
    console, _ = os.pipe()  # It ends when this closes, so both ends stay open.
    command = ["wirefilter", "-v", ":".join(taps), "-d", str(delay_ms)]
    wire = subprocess.Popen(command, cwd=folder, stdin=console, stderr=subprocess.PIPE, text=True)
    if "starting" not in (said := wire.stderr.readline() if wire.stderr else ""):
        raise RunError(f"wirefilter did not start. It said: {said.strip()}")
    for tap in taps:  # A burst would overflow the usual queue while it waits for a core.
        _ip(f"link set {tap} txqueuelen 10000")


def _ip(words: str, *inside: str) -> None:
    _run(*inside, tool("ip") or "ip", *words.split())


def _run(*command: str) -> None:
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RunError(f"`{' '.join(command)}` failed: {done.stderr.strip()}")
