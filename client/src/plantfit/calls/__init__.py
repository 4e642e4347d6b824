"""The calls of both clients, one module for each RPC."""

from plantfit.calls import assess, check, design, discriminate, fit, simulate, track
from plantfit.calls.base import Method


class Calls:
    """One method for each RPC. Every `timeout` is in seconds, and None leaves the limit to the server."""

    assess = Method(assess.assess)
    check = Method(check.check)
    design = Method(design.design)
    discriminate = Method(discriminate.discriminate)
    fit = Method(fit.fit)
    simulate = Method(simulate.simulate)
    track = Method(track.track)
