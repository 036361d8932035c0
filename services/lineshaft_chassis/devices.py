"""The registry's devices, as another service reads them."""

from collections.abc import AsyncIterator
from typing import Any

from lineshaft import v1 as pb
from lineshaft._link import AsyncLink


async def list_devices(
    link: AsyncLink, request: pb.ListDevicesRequest, **options: Any
) -> AsyncIterator[pb.Device]:
    """From every page. The options are those of `link.ask`."""
    while True:
        page = await link.ask(request, pb.ListDevicesResponse, **options)
        for device in page.devices:
            yield device
        if not page.next_page_token:
            return
        request.page_token = page.next_page_token
