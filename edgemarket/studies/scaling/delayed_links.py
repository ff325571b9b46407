"""A switch, a network namespace at the end of each of its links, and a Ray node in each.

Use it only within `namespaces.enclosed`. Nothing here clears up: the kernel does, when the enclosed process ends.
"""

import os
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from ipaddress import IPv4Network
from pathlib import Path

import psutil

from edgemarket.errors import RunError
from edgemarket.runtime.ray.environment import object_store_bytes, quiet_environment
from edgemarket.studies.scaling.namespaces import Delayer, netem, tool
from edgemarket.system.machine import cores
from edgemarket.system.storage import write_text

_NETWORK = IPv4Network("10.77.0.0/16")
_SWITCH = "switch"
SWITCH_IP = str(_NETWORK[1])
_PORT = 6379
_START_S = 120
# Nobody else can reach these addresses, no route leads out, and a token would be a file left in the user's home.
_BEYOND_LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1", "RAY_AUTH_MODE": "disabled"}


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


def start_nodes(links: Sequence[Link], home: Path) -> str:
    """Returns the cluster's address. The head has no cores, so it takes no host while another node answers."""
    os.environ.update(_BEYOND_LOOPBACK)  # This process will join it.
    address = f"{SWITCH_IP}:{_PORT}"
    store = f"--object-store-memory={object_store_bytes(len(links) + 1)}"
    start = [sys.executable, "-P", "-m", "ray.scripts.scripts", "start", "--include-log-monitor=false", store]
    head = ["--head", f"--port={_PORT}", "--include-dashboard=false", "--num-cpus=0"]
    _start_ray([*start, *head, f"--node-ip-address={SWITCH_IP}"], home)
    node = [f"--address={address}", f"--num-cpus={max(cores() // len(links), 1)}"]
    for link in links:  # One by one, since each takes the next free names for its sockets.
        _start_ray([*link.inside, *start, *node, f"--node-ip-address={link.ip}"], home)
    return address


def _start_ray(command: list[str], home: Path) -> None:
    environment = os.environ | quiet_environment(home) | _BEYOND_LOOPBACK
    log = home / "start.log"  # A pipe could be held open by the node, which outlives the command.
    with log.open("wb") as said:
        try:
            subprocess.run(command, env=environment, stdout=said, stderr=said, timeout=_START_S, check=True)
        except subprocess.SubprocessError:
            raise RunError(f"Ray did not start. It said:\n{log.read_text()[-2000:]}") from None
