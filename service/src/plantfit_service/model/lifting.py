"""Second-order sensitivities as the first-order ones of a larger model.

The lifted model has a second parameter v beside each parameter p, and beside each state y its derivative
s = (dy/dp) v. The solver's sensitivities of s by p are then the second derivatives along v, to its usual
tolerance, through algebraic equations, steady states and switches alike.

A switch at time T(p) makes s jump. For that one instant the extra state `shift` holds (dT/dp) v, and s holds
the derivative that follows the moving switch, s + y' shift, which is continuous, or is transformed by
the event's own assignment.
"""

from dataclasses import replace

from plantfit_service.model.derivatives import tangents
from plantfit_service.model.equations import Assignment, Equations, Trigger
from plantfit_service.model.graph import ONE, ZERO, Kind, Node


def lift(equations: Equations) -> Equations:
    """Parameters, states, outputs and initial values are each followed by their derivatives, in the same order."""
    return _Lifter(equations).lift()


class _Lifter:
    def __init__(self, equations: Equations) -> None:
        self.equations, self.graph = equations, equations.graph
        variable, self.n = self.graph.variable, len(equations.rates)
        self.differential = [i for i in range(self.n) if not equations.algebraic[i]]
        self.algebraic = [i for i in range(self.n) if equations.algebraic[i]]
        self.shift = variable(Kind.STATE, 2 * self.n) if equations.triggers else ZERO

        m = equations.parameter_count
        self.direction = self._clock(self.shift)
        self.direction |= {variable(Kind.PARAMETER, j): variable(Kind.PARAMETER, m + j) for j in range(m)}
        self.direction |= {variable(Kind.STATE, i): variable(Kind.STATE, self.n + i) for i in range(self.n)}
        # The time derivatives of the algebraic states are further algebraic states, after `shift`.
        self.motion = self._clock(ONE) | {variable(Kind.STATE, i): equations.rates[i] for i in self.differential}
        for k, i in enumerate(self.algebraic):
            self.motion[variable(Kind.STATE, i)] = variable(Kind.STATE, 2 * self.n + 1 + k)

    def lift(self) -> Equations:
        old = self.equations
        names = [*old.state_names, *old.state_names]
        rates, algebraic = list(self._doubled(old.rates)), [*old.algebraic, *old.algebraic]
        if old.triggers:
            names += [old.state_names[0], *(old.state_names[i] for i in self.algebraic)]
            rates += [ZERO, *tangents(self.graph, [old.rates[i] for i in self.algebraic], self.motion)]
            algebraic += [False, *[True] * len(self.algebraic)]
        return replace(
            old,
            parameter_count=2 * old.parameter_count,
            state_names=tuple(names),
            algebraic=tuple(algebraic),
            rates=tuple(rates),
            outputs=self._doubled(old.outputs),
            initials=self._doubled(old.initials),
            triggers=tuple(map(self._lift_trigger, old.triggers)),
        )

    def _clock(self, rate: Node) -> dict[Node, Node]:
        graph = self.graph
        seeds = {graph.variable(Kind.TIME): rate}
        for k in range(self.equations.input_count):
            seeds[graph.variable(Kind.INPUT, k)] = graph.apply("*", graph.variable(Kind.SLOPE, k), rate)
        return seeds

    def _doubled(self, nodes: tuple[Node, ...]) -> tuple[Node, ...]:
        return (*nodes, *tangents(self.graph, nodes, self.direction))

    def _lift_trigger(self, trigger: Trigger) -> Trigger:
        apply = self.graph.apply
        [change], [speed] = (tangents(self.graph, [trigger.gauge], seeds) for seeds in (self.direction, self.motion))
        inverse_speed = apply("choose", self.graph.magnitude(speed), apply("/", ONE, speed), ZERO)
        delay = apply("neg", apply("*", change, inverse_speed))
        changes = tangents(self.graph, list(trigger.action.values()), self.direction)
        return replace(
            trigger,
            enter={**self._moved(delay), 2 * self.n: delay},
            action={**trigger.action, **{self.n + i: node for i, node in zip(trigger.action, changes, strict=True)}},
            leave={**self._moved(apply("neg", self.shift)), 2 * self.n: ZERO},
        )

    def _moved(self, delay: Node) -> Assignment:
        apply, rates = self.graph.apply, self.equations.rates
        return {
            self.n + i: apply("+", self.graph.variable(Kind.STATE, self.n + i), apply("*", rates[i], delay))
            for i in self.differential
        }
