"""The policies `fifo`, `fair` and `capacity`, which model YARN's three schedulers.

Begin with `policy`. It gives each application a master from `policies.masters`, and passes the
engine's events to it. The masters ask an *allocator* for containers. That is usually the model of
Hadoop's ResourceManager in `resourcemanager`. The simplest runs use the faster one in `allocation`.
`config` reads YARN's configuration files.
"""

from policies.yarn.capacity import Capacity
from policies.yarn.fair import Fair
from policies.yarn.fifo import Fifo

__all__ = ["Capacity", "Fair", "Fifo"]
