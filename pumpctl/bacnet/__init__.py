"""BACnet/IP, under the device and the bus. This module imports no bacpypes3, so that a site without it pays nothing."""

from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Interface

PORT = 47808
LAST_INSTANCE = 4194302  # The next means "whichever device hears this".


@dataclass(frozen=True, slots=True)
class Endpoint:
    host: str
    port: int = PORT
    prefix: int | None = None
    """The length of the subnet's mask. Without it, nothing is broadcast."""

    @property
    def broadcast(self) -> str | None:
        if self.prefix is None or self.prefix > 30:
            return None
        return str(IPv4Interface((self.host, self.prefix)).network.broadcast_address)

    def __str__(self) -> str:
        return f"{self.host}{'' if self.prefix is None else f'/{self.prefix}'}:{self.port}"


def parse_endpoint(text: str) -> Endpoint:
    """HOST[/PREFIX][:PORT], where the host is an IPv4 address."""
    forms = "Write an IPv4 address and a port, such as 192.0.2.5:47808, or 192.0.2.5/24:47808 for broadcasts too."
    place, colon, port = text.partition(":")
    host, slash, prefix = place.partition("/")
    try:
        address = IPv4Address("127.0.0.1" if host == "localhost" else host)
        endpoint = Endpoint(str(address), int(port) if colon else PORT, int(prefix) if slash else None)
    except ValueError:
        raise ValueError(f"this is not a BACnet/IP address. {forms}") from None
    if not 0 < endpoint.port <= 65535:
        raise ValueError(f"ports go from 1 to 65535. {forms}")
    if endpoint.prefix is not None and (not 8 <= endpoint.prefix <= 32 or address.is_unspecified):
        raise ValueError(f"a prefix is 8 to 32, and follows this machine's own address. {forms}")
    if address.is_multicast or endpoint.host in (endpoint.broadcast, "255.255.255.255"):
        raise ValueError(f"this is not the address of one machine. {forms}")
    return endpoint
