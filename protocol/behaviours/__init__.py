"""Byzantine behaviours, for testing. Each wraps an honest replica, so the honest path knows of none.

To add one, subclass `Behaviour` and name it as `package.module:Class` wherever a behaviour is asked for.

It may import `geometry`, `protocol`, `protocol/algorithms`, `protocol/replica` and
`protocol/replica/storage`.
"""

from ..messages import Kind, Message
from .base import Behaviour
from .catalog import BEHAVIOURS
from .catalog import check_behaviour as check_behaviour
from .catalog import create_participant as create_participant

__all__ = ["BEHAVIOURS", "Behaviour", "Kind", "Message"]
