"""Each kind of body around some steps, which it runs once."""

BODIES = {
    "steps": lambda steps: {"steps": steps},
    "reactions": lambda steps: {"reactions": [{"after": "1ms", "do": steps, "finish": True}]},
    "net": lambda steps: {
        "net": {
            "places": {"a": 1, "z": 0},
            "transitions": {"t": {"from": "a", "do": steps, "to": "z"}},
        }
    },
    "rules": lambda steps: {"rules": [{"when": True, "do": steps}]},
}
