"""The devices of the example processes. They only print what they are asked to do."""

import itertools
import threading

import lineshaft

ORDERS = {"A7": (4711, "north"), "B2": (4712, "south")}

plant = lineshaft.connect()
erp = lineshaft.Device("erp", type="erp")
diverter = lineshaft.Device("dock/diverter", type="diverter")
robot = lineshaft.Device("cell/robot", type="robot")
sealer = lineshaft.Device("cell/sealer", type="sealer")
work_orders = itertools.count(9001)


@erp.operation(idempotent=True)
def find_order(tag: str) -> None:
    """Answers with the event order.found."""
    if tag not in ORDERS:
        raise lineshaft.NotFoundError(f"no order has the tag {tag}.")
    order, lane = ORDERS[tag]
    plant.emit("order.found", "erp", {"tag": tag, "order": order, "lane": lane})


@erp.operation
def open_work_order(machine: str) -> int:
    print(f"erp: work order {(order := next(work_orders))} for {machine}")
    return order


@erp.operation(idempotent=True)
def close_work_order(order: int, status: str) -> None:
    print(f"erp: work order {order} is {status}")


@diverter.operation
def send(lane: str) -> None:
    print(f"diverter: to {lane}")


@robot.operation
def fetch_box() -> None:
    print("robot: fetched a box")


@robot.operation
def pack() -> None:
    print("robot: packed a part")


@sealer.operation
def seal() -> None:
    print("sealer: sealed the box")


with plant, erp, diverter, robot, sealer:
    print("ready")
    threading.Event().wait()
