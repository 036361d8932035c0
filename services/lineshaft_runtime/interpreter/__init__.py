"""What a run does next: a pure function from (run, input, moment) to (run, effects).

The effects are the turn's events, and whatever the new run waits for that the old one did not.
"""

from itertools import islice

from lineshaft import ConflictError
from lineshaft import v1 as pb
from lineshaft._model import word
from lineshaft_runtime.interpreter import changing, steering, stepping
from lineshaft_runtime.interpreter.life import OPEN, Action
from lineshaft_runtime.interpreter.messages import (
    Abort,
    Change,
    Input,
    Restored,
    Resume,
    Start,
    Suspend,
    Wake,
)
from lineshaft_runtime.interpreter.state import Run
from lineshaft_runtime.interpreter.turn import Definitions, Moment, Turn

_SHOWN = 3


def advance(definitions: Definitions, run: Run, input: Input, moment: Moment) -> Turn:
    """Applies the input, and runs steps until all have to wait. The given run is unchanged."""
    if run.state not in OPEN:
        raise ConflictError(f"run {run.id} has already ended as {word(pb.RunState, run.state)}.")
    turn = Turn(definitions, run.copy(), moment.now, moment.position, moment.budget)
    turn.run.updated = moment.now
    match input:
        case Start():
            turn.move_run(Action.START, **run.cause)
        case Wake():
            turn.clock = input.until
        case Suspend():
            steering.suspend(turn, input)
        case Resume():
            steering.resume(turn, input)
        case Abort():
            steering.abort(turn, input)
        case Restored():
            steering.restored(turn)
        case Change():
            changing.change(turn, input)
        case _:
            steering.deliver(turn, input)
    stepping.proceed(turn)
    leaves = (frame for frame in turn.run.root.walk() if frame.id and not frame.children)
    shown = [turn.words(frame) for frame in islice(leaves, _SHOWN + 1)]
    turn.run.step = ", ".join(shown[:_SHOWN]) + " and more" * (len(shown) > _SHOWN)
    return turn
