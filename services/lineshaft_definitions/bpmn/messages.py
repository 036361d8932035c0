"""Message flows between the pools of one run.

A message must reach its own run and no other. So a variable counts those that wait at each
receiver, and an event only wakes the receiver up.
"""

from lineshaft_definitions.bpmn.model import ACTIVITIES, Data, Findings, Node, Pool


def groups(pools: list[Pool]) -> list[list[Pool]]:
    """Pools that message flows join run together."""
    home = {node: pool for pool in pools for node in pool.scope.walk()}
    joined = {pool: [pool] for pool in pools}
    order = {pool: number for number, pool in enumerate(pools)}
    for node, pool in home.items():
        for other in (home[each] for each in node.receivers if each in home):
            if joined[other] is not joined[pool]:
                both = sorted(joined[pool] + joined[other], key=order.__getitem__)
                joined |= dict.fromkeys(both, both)
    return [group for pool, group in joined.items() if group[0] is pool]


def find_questions(pools: list[Pool], findings: Findings) -> None:
    """Marks the activities that send first, since their message could else never come."""
    starts = [node for pool in pools for node in pool.scope.entries()]
    asked: set[Node] = set()
    while True:
        reached, passed = _spread(starts, asked)
        stuck = [node for node in reached if node not in passed]
        able = [n for n in stuck if n.kind in ACTIVITIES and n.receivers and n not in asked]
        if not able:
            break
        first = min(able, key=lambda node: node.turn)
        first.asks = True
        asked.add(first)
    for node in stuck:
        findings.refuse(node.element, "its message is sent only after it, or never.")


def _spread(starts: list[Node], asked: set[Node]) -> tuple[list[Node], set[Node]]:
    """The nodes that tokens can come to, and those that they can pass."""
    arrived, passed = dict.fromkeys(starts), set[Node]()
    told = {each for node in asked for each in node.receivers}
    pending = list(starts)
    while pending:
        node = pending.pop()
        if node in passed or node not in arrived:
            continue
        onward = list(node.boundaries)
        if not node.senders or node in told:
            passed.add(node)
            told.update(node.receivers)
            pending += node.receivers
            onward = node.following + (node.inner.entries() if node.inner else [])
        pending += (each for each in onward if each not in arrived)
        arrived |= dict.fromkeys(onward)
    return list(arrived), passed


def inbox(node: Node) -> str:
    return node.variable("inbox")


def cue(process: str, node: Node) -> Data:
    """The step that waits until something is in the node's inbox."""
    return {"receive": f"{process.replace('@', '_')}.{node.word}", "when": f"{inbox(node)} > 0"}


def take(node: Node) -> Data:
    return {"set": {inbox(node): f"${{{inbox(node)} - 1}}"}}


def send(process: str, node: Node) -> list[Data]:
    count = {"set": {inbox(node): f"${{{inbox(node)} + 1}}"}}
    return [count, {"emit": cue(process, node)["receive"]}]
