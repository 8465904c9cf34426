"""Machines under a seeded schedule that delivers one message at a time, in any order."""


def run(rng, machines, inputs):
    pending, said = [], [[] for _ in machines]

    def advance(machine):
        step = machine.advance(0.0, set())
        assert not step.faults
        said[machine.me] += step.messages
        pending.extend((machine.me, to, m) for m in step.messages for to in machines if to is not machine)
        pending.extend((peer, machine, m) for peer in step.ask for m in said[peer])

    for machine, vector in zip(machines, inputs, strict=False):
        machine.input = vector
        advance(machine)
    while pending:
        sender, machine, message = pending.pop(rng.randrange(len(pending)))
        if not machine.finished:
            machine.receive(sender, message)
            advance(machine)
