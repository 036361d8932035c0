"""The services for subscriptions and monitored items (Part 4, 5.13 and 5.14)."""

import asyncio
from collections.abc import Callable
from typing import Any

from asyncua import ua

from lineshaft_northbound.opcua import browsing, limits, values
from lineshaft_northbound.opcua.items import Item, Mode, Terms
from lineshaft_northbound.opcua.nodes import path_of
from lineshaft_northbound.opcua.sessions import Request, Session
from lineshaft_northbound.opcua.standard import Attribute
from lineshaft_northbound.opcua.subscriptions import POLL, Subscription, is_pushed
from lineshaft_northbound.opcua.values import Codes, StatusError, counted, status

_REFUSED = (Codes.BadNodeIdUnknown, Codes.BadAttributeIdInvalid)


async def create_subscription(request: Request) -> Any:
    owner = request.session.subscriptions
    if len(owner.all) >= limits.SUBSCRIPTIONS:
        raise StatusError(Codes.BadTooManySubscriptions)
    made = Subscription(owner, request.parameters)
    owner.all[made.id] = made
    result = ua.CreateSubscriptionResult(ua.IntegerId(made.id), *_revised(made))
    return ua.CreateSubscriptionResponse(Parameters=result)


async def modify_subscription(request: Request) -> Any:
    (found := _subscription(request)).revise(request.parameters)
    return ua.ModifySubscriptionResponse(Parameters=ua.ModifySubscriptionResult(*_revised(found)))


async def set_publishing_mode(request: Request) -> Any:
    def change(number: int) -> None:
        request.session.subscriptions.get(number).enabled = request.parameters.PublishingEnabled

    results = _each(request.parameters.SubscriptionIds, change)
    return ua.SetPublishingModeResponse(Parameters=ua.SetPublishingModeResult(results))


async def delete_subscriptions(request: Request) -> Any:
    owner = request.session.subscriptions
    results = _each(request.parameters.SubscriptionIds, lambda each: owner.delete(owner.get(each)))
    return ua.DeleteSubscriptionsResponse(Results=results)


async def transfer_subscriptions(request: Request) -> Any:
    """A subscription ends with its session, so a client makes it anew."""
    refusal = ua.TransferResult(status(Codes.BadSubscriptionIdInvalid))
    results = [refusal for _ in counted(request.parameters.SubscriptionIds, limits.NODES)]
    return ua.TransferSubscriptionsResponse(Parameters=ua.TransferSubscriptionsResult(results))


async def publish(request: Request) -> Any:
    owner = request.session.subscriptions

    def acknowledge(each: ua.SubscriptionAcknowledgement) -> None:
        if not owner.get(each.SubscriptionId).sent.pop(each.SequenceNumber, None):
            raise StatusError(Codes.BadSequenceNumberUnknown)

    given = request.parameters.SubscriptionAcknowledgements
    results = _each(given, acknowledge) if given else []
    try:
        async with asyncio.timeout(request.header.TimeoutHint / 1000 or None):
            result = await owner.next()
    except TimeoutError:
        raise StatusError(Codes.BadTimeout) from None
    result.Results = results
    return ua.PublishResponse(Parameters=result)


async def republish(request: Request) -> Any:
    if not (found := _subscription(request).sent.get(request.parameters.RetransmitSequenceNumber)):
        raise StatusError(Codes.BadMessageNotAvailable)
    return ua.RepublishResponse(NotificationMessage=found)


async def create_items(request: Request) -> Any:
    session, asked, results = request.session, request.parameters, []
    stamps = values.timestamps(asked.TimestampsToReturn)
    await request.filled()
    for index, each in enumerate(counted(asked.ItemsToCreate, limits.NODES), 1):
        subscription = _subscription(request)  # it may be deleted while others have their turn
        try:
            item = _item(session, subscription, each, stamps)
            number = ua.IntegerId(subscription.add(item))
            results.append(ua.MonitoredItemCreateResult(status(0), number, *_granted(item)))
        except StatusError as error:
            results.append(ua.MonitoredItemCreateResult(status(error.code)))
        if not index % browsing.TURN:
            await asyncio.sleep(0)
    return ua.CreateMonitoredItemsResponse(Results=results)


async def modify_items(request: Request) -> Any:
    subscription, room = _subscription(request), request.session.subscriptions.room
    stamps, results = values.timestamps(request.parameters.TimestampsToReturn), []
    for each in counted(request.parameters.ItemsToModify, limits.NODES):
        try:
            item = _found(subscription, each.MonitoredItemId)
            free = room.values + item.terms.size
            item.revise(
                Terms.revised(each.RequestedParameters, stamps, subscription.interval, free)
            )
            room.values = free - item.terms.size
            results.append(ua.MonitoredItemModifyResult(status(0), *_granted(item)))
        except StatusError as error:
            results.append(ua.MonitoredItemModifyResult(status(error.code)))
    return ua.ModifyMonitoredItemsResponse(Results=results)


async def set_monitoring_mode(request: Request) -> Any:
    subscription, mode = _subscription(request), request.parameters.MonitoringMode

    def change(number: int) -> None:
        item = _found(subscription, number)
        if Mode.Disabled in (item.mode, mode):
            item.reset()
        item.mode = mode
        subscription.look(item)

    results = _each(request.parameters.MonitoredItemIds, change)
    return ua.SetMonitoringModeResponse(Parameters=ua.SetMonitoringModeResult(results))


async def delete_items(request: Request) -> Any:
    subscription = _subscription(request)

    def delete(number: int) -> None:
        _found(subscription, number)
        subscription.remove(number)

    results = _each(request.parameters.MonitoredItemIds, delete)
    return ua.DeleteMonitoredItemsResponse(Results=results)


def _item(
    session: Session, subscription: Subscription, asked: ua.MonitoredItemCreateRequest, stamps: int
) -> Item:
    what, room = asked.ItemToMonitor, session.subscriptions.room
    path = path_of(what.NodeId)
    if code := browsing.unreadable(what):
        raise StatusError(code)
    if what.AttributeId == Attribute.EventNotifier:
        raise StatusError(Codes.BadNotReadable)
    # The machine behind a signal may give the same codes, and recover.
    is_signal = what.AttributeId == Attribute.Value and session.view.tree.is_variable(path)
    code = 0 if is_signal else session.space.read(what.NodeId, what.AttributeId, 0).status
    if code in _REFUSED:
        raise StatusError(code)
    if room.items <= 0:
        raise StatusError(Codes.BadTooManyMonitoredItems)
    session.note(path)
    terms = Terms.revised(asked.RequestedParameters, stamps, subscription.interval, room.values)
    return Item(what.NodeId, what.AttributeId, terms, asked.MonitoringMode, subscription.wake)


def _granted(item: Item) -> tuple[Any, Any]:
    least = 0 if is_pushed(item.node, item.attribute) else POLL
    return max(item.terms.interval, least) * 1000, item.terms.size


def _revised(subscription: Subscription) -> tuple[Any, Any, Any]:
    return subscription.interval * 1000, subscription.lifetime, subscription.keep_alive


def _subscription(request: Request) -> Subscription:
    return request.session.subscriptions.get(request.parameters.SubscriptionId)


def _found(subscription: Subscription, number: int) -> Item:
    if number not in subscription.items:
        raise StatusError(Codes.BadMonitoredItemIdInvalid)
    return subscription.items[number]


def _each(operations: Any, do: Callable[[Any], None]) -> list[ua.StatusCode]:
    results = []
    for each in counted(operations, limits.NODES):
        try:
            do(each)
            results.append(status(0))
        except StatusError as error:
            results.append(status(error.code))
    return results
