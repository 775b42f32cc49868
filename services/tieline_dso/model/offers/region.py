"""The polyhedral part of an offer, of either kind."""

from typing import NamedTuple

from tieline.protocol import Block, Coordinate, Link


class Region(NamedTuple):
    coordinates: list[Coordinate]
    blocks: list[Block]
    links: list[Link]
