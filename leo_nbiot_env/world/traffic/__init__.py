"""What devices have to send: their `packets`, with any bursts, and their `buffers`."""

from leo_nbiot_env.world.traffic.buffers import arrive

__all__ = ["arrive"]
