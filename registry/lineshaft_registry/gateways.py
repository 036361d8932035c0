"""The gateways that are in touch, and the orders on their way to them.

A gateway only dials out, so an order goes in the answer to a question that it keeps open.
"""

import asyncio
import hashlib
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from lineshaft import (
    ConflictError,
    FullError,
    InvalidError,
    NotFoundError,
    UnavailableError,
    _wire,
)
from lineshaft import v1 as pb
from lineshaft._errors import shorten
from lineshaft._model import new_id
from lineshaft_chassis.changes import Changes

MAX_GATEWAYS = 1000
#: For one gateway at a time.
MAX_ORDERS = 16
#: Seconds for which a gateway is present between two questions, for which one that is just
#: starting is waited for, and that it has for an order.
_BETWEEN, _ARRIVAL, _ANSWER = 10.0, 2.0, 25.0
_MAX_TEXT = 200
_ERRORS = {code.name: error for error, code in _wire.CODES.items()}


@dataclass
class Contact:
    id: str
    #: What it last said of itself.
    report: pb.FetchOrdersRequest
    changes: Changes = field(default_factory=Changes)
    unsent: list[pb.GatewayOrder] = field(default_factory=list)
    open_orders: int = 0
    questions: int = 0
    present_until: float = 0.0

    @property
    def present(self) -> bool:
        return self.questions > 0 or time.monotonic() < self.present_until

    def describe(self) -> pb.Gateway:
        said = self.report
        return pb.Gateway(
            id=self.id, name=said.name, site=said.site, present=self.present, closed=said.closed
        )


class Gateways:
    def __init__(self) -> None:
        self.known: dict[str, Contact] = {}
        self._answers: dict[str, asyncio.Future[pb.AnswerOrderRequest]] = {}
        self._arrivals = Changes()

    @contextmanager
    def asking(self, report: pb.FetchOrdersRequest) -> Iterator[Contact]:
        if not report.key or max(map(len, (report.name, report.site, report.host_id))) > _MAX_TEXT:
            raise InvalidError(f"a gateway has a key, and names of at most {_MAX_TEXT} characters.")
        id_ = hashlib.sha256(report.key.encode()).hexdigest()[:24]
        if id_ not in self.known and len(self.known) >= MAX_GATEWAYS:
            self.known = {each.id: each for each in self._present()}
            if len(self.known) >= MAX_GATEWAYS:
                raise FullError(f"a site has at most {MAX_GATEWAYS:,} gateways.")
        contact = self.known.setdefault(id_, Contact(id_, report))
        contact.report, contact.present_until = report, 0
        contact.questions += 1
        contact.changes.notify()
        self._arrivals.notify()
        try:
            yield contact
            # One that has left has cancelled its question, and does not get here.
            contact.present_until = time.monotonic() + _BETWEEN
        finally:
            contact.questions -= 1

    async def choose(self, wanted: str) -> Contact:
        def fitting() -> list[Contact]:
            found = [each for each in self._present() if wanted in ("", each.id, each.report.name)]
            return [each for each in found if not each.report.closed] or found[:1]

        if not wanted:
            await self._arrivals.until(fitting, _ARRIVAL)
        if len(found := fitting()) > 1:
            names = "; ".join(f"{each.id} is {each.report.name}" for each in found[:10])
            raise InvalidError(f'there are several gateways. Give an id as "gateway": {names}.')
        if found:
            return found[0]
        if not wanted:
            raise ConflictError('no gateway is in touch. Start one with "lineshaft serve gateway".')
        raise NotFoundError(
            f"no gateway {shorten(wanted)} is in touch. Start it, or choose another."
        )

    async def order(self, contact: Contact, order: pb.GatewayOrder) -> bytes:
        """The gateway's response. Its refusal is raised here."""
        if contact.open_orders >= MAX_ORDERS:
            raise FullError(f"a gateway takes {MAX_ORDERS} requests at a time. Try again shortly.")
        order.id = new_id()
        self._answers[order.id] = asyncio.get_running_loop().create_future()
        contact.open_orders += 1
        contact.unsent.append(order)
        contact.changes.notify()
        try:
            async with asyncio.timeout(_ANSWER):
                answer = await self._answers[order.id]
        except TimeoutError:
            raise UnavailableError(
                f"{contact.report.name} has not answered in {_ANSWER:g} s. Check its link."
            ) from None
        finally:
            del self._answers[order.id]
            contact.open_orders -= 1
            contact.unsent = [each for each in contact.unsent if each is not order]
        if answer.code:
            raise _ERRORS.get(answer.code, InvalidError)(answer.error)
        return answer.response

    def answer(self, answer: pb.AnswerOrderRequest) -> None:
        if (waiting := self._answers.get(answer.id)) and not waiting.done():
            waiting.set_result(answer)

    def _present(self) -> list[Contact]:
        return [each for each in self.known.values() if each.present]
