import socket

from edgemarket.live.controller.local_caches import ANY_PORT
from edgemarket.live.controller.supervisor import free_port


def test_a_port_that_was_given_out_goes_to_nobody_else_and_can_be_listened_on():
    """By chance alone, so many would have a dozen repeats."""
    given = [free_port(ANY_PORT) for _ in range(500)]
    assert len(set(given)) == len(given)
    with socket.create_server(given[0].socket_address) as server:
        assert server.getsockname()[1] == given[0].port
