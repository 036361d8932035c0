"""Answers that come in pages."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from lineshaft_cli.options import M, ask

if TYPE_CHECKING:
    from lineshaft import Plant


def pages(plant: "Plant", request: Any, response: type[M]) -> Iterator[M]:
    """Each is asked for only when it is needed."""
    while True:
        page: Any = ask(plant, request, response)
        yield page
        if not page.next_page_token:
            return
        request.page_token = page.next_page_token
