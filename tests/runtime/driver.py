"""Takes a run through the pure interpreter, storing and loading it at every input."""

import json
import textwrap

from lineshaft import _paths, _times
from lineshaft import v1 as pb
from lineshaft._model import word, words
from lineshaft_definitions import documents, process
from lineshaft_runtime.interpreter import advance, correlation
from lineshaft_runtime.interpreter import messages as m
from lineshaft_runtime.interpreter.state import Run
from lineshaft_runtime.interpreter.turn import Moment


def parse(text):
    [(found, _)] = process.parse(documents.parse(textwrap.dedent(text), "p.yaml"))
    return found


def steps(text, rest=""):
    """A whole process from a list of steps."""
    body = textwrap.indent(textwrap.dedent(text), "  ")
    return f"process: p\ninputs: {{n: {{}}}}\n{rest}\nsteps:\n{body}"


class Driver:
    """It hears the events that it emits, and those given to `hear`, as a run in a site does."""

    def __init__(self, definition, **variables):
        found = parse(definition) if isinstance(definition, str) else definition
        self.definitions, self.now = {"1": found}, 1000
        self.run = Run("r", found.name, 1, "1", actor="ann", variables=variables)
        self.events, self.notes, self.log, self.taken = [], [], [], set()
        self.take(m.Start())

    def take(self, input):
        while input:
            before = self.run.dump()
            moment = Moment(self.now, len(self.log))
            turn = advance(self.definitions.__getitem__, self.run, input, moment)
            assert self.run.dump() == before
            self.run = Run.load(turn.run.dump())
            self.events, self.notes = self.events + turn.events, self.notes + turn.notes
            self.taken = self.taken | set(turn.taken)
            for event in turn.events:
                self._log(event.type, json.loads(event.data_json), event.source, event.id)
            input = m.Wake(0) if self.run.has_work() else self._next_event()
        return self

    def waits(self, kind):
        """By frame."""
        return {id: wait for id, wait in self.run.waits().items() if isinstance(wait, kind)}

    def only(self, kind):
        [wait] = self.waits(kind).values()
        return wait

    @property
    def calls(self):
        return sorted(wait.path for wait in self.waits(m.ForCall).values())

    def answer(self, path, state="succeeded", result=None, by="", **more):
        [frame] = [id for id, wait in self.waits(m.ForCall).items() if wait.path == path]
        error = "" if state == "succeeded" else "no"
        state = words(pb.CallState)[state]
        return self.take(m.Answer(frame, state, "c", result, error, by, **more))

    def reply(self, kind, value=None, **more):
        """To the first wait of this kind."""
        return self.take(m.Reply(next(iter(self.waits(kind))), value, **more))

    def hear(self, type, data=None, source="a"):
        self._log(type, data, source, f"e{len(self.log)}")
        return self.take(self._next_event())

    def sleep(self, duration):
        end = self.now + _times.duration(duration)
        while self.state == "running" and (due := self.run.next_time()) and due <= end:
            self.now = max(self.now, due)
            self.take(m.Wake(due))
        self.now = end
        return self

    def steer(self, action):
        orders = {"suspend": m.Suspend("bob"), "resume": m.Resume("bob"), "abort": m.Abort("bob")}
        return self.take((orders | {"abort_and_undo": m.Abort("bob", m.UNDO)})[action])

    def migrate(self, text, part=None):
        version = len(self.definitions) + 1
        self.definitions = self.definitions | {str(version): parse(text)}
        return self.take(m.Change("bob", str(version), version, 0, part))

    @property
    def state(self):
        return word(pb.RunState, self.run.state)

    @property
    def types(self):
        return [event.type for event in self.events]

    @property
    def emitted(self):
        return [type for type in self.types if not type.startswith("process.")]

    def _log(self, type, data, source, id):
        event = {"id": id, "type": type, "source": source, "time": "", "actor": "", "data": data}
        self.log = [*self.log, event]

    def _next_event(self):
        if any("offer" in f.memory or isinstance(f.mail, m.Heard) for f in self.run.root.walk()):
            return None
        found = []
        for frame, wait in self.waits(m.ForEvent).items():
            wanted = _paths.type_matcher([correlation.pattern(wait.channel)])
            for position in range(wait.after + 1, len(self.log) + 1):
                event = self.log[position - 1]
                free = (wait.shares or position not in self.taken) and wanted(event["type"])
                if free and correlation.key_on(wait.channel, event) == wait.key:
                    found.append(m.Heard(frame, position, event))
                    break
        return min(found, key=lambda heard: heard.position, default=None)
