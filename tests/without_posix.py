"""Once this is imported, edgemarket's own code finds none of what Windows lacks. Libraries still see Linux.

It shows that the code asks for nothing that is missing there, and not that it works there.
"""

import builtins
import os
import re
import sys
from pathlib import Path

MODULES = re.compile("fcntl|resource|pwd|grp|posix|pty|tty|termios|syslog|readline|curses|uvloop")
ATTRIBUTES = {
    "os": r"fork\w*|register_at_fork|[gs]et(e|re|res)?[ug]id|[gs]et(sid|pgid|pgrp|groups|priority)|killpg|nice"
    r"|sched_\w+|getloadavg|sysconf\w*|uname|wait(3|4|id)|W(NOHANG|IF\w+|EXITSTATUS)|p(read|write)v?|(read|write)v"
    r"|sendfile|f?statvfs|[fl]?chown|fchmod|chroot|mkfifo|pipe2|lockf|sync|fdatasync|posix_\w+|[gs]et_blocking"
    r"|memfd_create|pidfd_open|O_(DIRECTORY|NONBLOCK|NOFOLLOW|CLOEXEC|D?SYNC|DIRECT|TMPFILE|PATH)",
    "signal": r"SIG(?!(ABRT|FPE|ILL|INT|SEGV|TERM|_DFL|_IGN)$)\w+|alarm|pause|[gs]etitimer|pthread_\w+|sig(?!nal$)\w+",
    "socket": r"AF_UNIX|SO_REUSEPORT|MSG_DONTWAIT",
    "select": r"e?poll|kqueue",
    "mmap": r"(MAP|PROT|MADV)_\w+",
    "time": r"clock_\w+|CLOCK_\w+|tzset",
}


def _open_only_files(path, *arguments, **options):
    if Path(path).is_dir():
        raise PermissionError(13, "Permission denied", str(path))
    return os.open(path, *arguments, **options)


def _kill_outright(pid, _):
    os.kill(pid, 9)


OTHERWISE = {
    "os": {"name": "nt", "open": _open_only_files, "kill": _kill_outright},
    "sys": {"platform": "win32"},
    "psutil": {"LINUX": False, "POSIX": False, "WINDOWS": True},
}


class AsOnWindows:
    def __init__(self, module):
        self._module = module
        vars(self).update(OTHERWISE.get(module.__name__, {}))

    def __getattr__(self, name):
        if re.fullmatch(ATTRIBUTES.get(self._module.__name__, ""), name):
            raise AttributeError(f"module '{self._module.__name__}' has no attribute '{name}' on Windows")
        return getattr(self._module, name)


def _is_ours(namespace):
    return (namespace or {}).get("__name__", "").partition(".")[0] == "edgemarket"


def _import(name, globals=None, locals=None, fromlist=(), level=0, real=builtins.__import__):
    if _is_ours(globals) and MODULES.fullmatch(name):
        raise ModuleNotFoundError(f"No module named '{name}' on Windows", name=name)
    module = real(name, globals, locals, fromlist, level)
    return AsOnWindows(module) if _is_ours(globals) and name in ATTRIBUTES | OTHERWISE else module


def _hide_the_kernels_files(event, arguments):
    if event == "open" and str(arguments[0]).startswith(("/proc/", "/sys/", "/dev/")):
        caller = sys._getframe(1)
        while caller.f_globals["__name__"].startswith("pathlib"):
            caller = caller.f_back
        if _is_ours(caller.f_globals):
            raise FileNotFoundError(2, "No such file or directory on Windows", str(arguments[0]))


builtins.__import__ = _import
sys.addaudithook(_hide_the_kernels_files)
