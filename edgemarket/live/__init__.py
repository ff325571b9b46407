"""Real caches: the controller as a service, steering, the sidecars, and a testbed."""

import sys

from edgemarket.errors import InputError

# Here, since the modules below would fail as they import `resource` or `uvloop`, before any could say why.
if sys.platform == "win32":
    raise InputError(
        "Real caches and their servers (live, steer, purge and agent serve) need a POSIX system such as Linux, "
        "and this is Windows."
    )
