import json

from lineshaft import v1 as pb
from lineshaft._model import word
from lineshaft_cli.options import ask
from tests.harness.backend import Backend
from tests.harness.processes import until


class Receiver(Backend):
    """The receiver of the webhook `name`, which takes events whose source starts with that name."""

    def __init__(self, plant, name):
        super().__init__()
        self.plant, self.name = plant, name
        #: Gives an answer for a request's events, or None to take them.
        self.refuse = lambda events: None
        self.taken, self.answer = [], self._answer

    def _answer(self, request):
        found = json.loads(request.body)
        events = found if isinstance(found, list) else [found]
        if not (refusal := self.refuse(events)):
            self.taken += events
        return refusal or (200, b"")

    @property
    def data(self):
        return [event.get("data") for event in self.taken]

    def add(self, **settings):
        usual = {"url": self.url, "filter": pb.EventFilter(paths=[f"{self.name}/#"])}
        self.secret = self.do("SetWebhook", **usual | settings).secret
        return self

    def do(self, method, **fields):
        request = getattr(pb, f"{method}Request")(name=self.name, **fields)
        return ask(self.plant, request, getattr(pb, f"{method}Response"))

    def shown(self):
        return self.do("GetWebhook").webhook

    def becomes(self, state, **fields):
        def reached():
            found = self.shown()
            same = all(getattr(found, name) == value for name, value in fields.items())
            return same and word(pb.WebhookState, found.state) == state and found

        return until(reached, what=f"{state} with {fields}")

    def emit(self, *data, time=0):
        events = [
            pb.Event(type="tick", source=self.name, data_json=json.dumps(each), time=time)
            for each in data
        ]
        ask(self.plant, pb.PublishRequest(batches=[pb.Batch(events=events)]), pb.PublishResponse)

    def news(self):
        return list(self.plant.events(f"lineshaft/webhooks/{self.name}"))
