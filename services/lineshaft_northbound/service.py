"""Runs what the plant file turns on under `northbound`."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from lineshaft._link import AsyncLink
from lineshaft_chassis.service import Node, Service


@asynccontextmanager
async def open_service(node: Node, link: AsyncLink) -> AsyncIterator[Service]:
    yield Service()
