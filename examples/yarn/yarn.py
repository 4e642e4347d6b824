"""Water diffuses into an aramid yarn and binds there: a PDE, turned into 30 states by the method of lines.

    du/dt = D/r d/dr (r du/dr) - k1 u (sites - w),   u = surface at r = 1
    dw/dt = k1 u (sites - w)

u is the free water and w the bound, both per gram of dry yarn; r is in radii, and t in hours.
"""

from pathlib import Path

import plantfit

RINGS = 15
DATA = Path(__file__).with_name("weight.csv")


def build(data=DATA):
    edges = [1 - (1 - i / RINGS) ** 1.5 for i in range(RINGS + 1)]  # finer towards the surface
    centres = [(edges[i] + edges[i + 1]) / 2 for i in range(RINGS)] + [1.0]
    areas = [edges[i + 1] ** 2 - edges[i] ** 2 for i in range(RINGS)]  # as shares of the cross-section
    free = [f"u{i}" for i in range(RINGS)] + ["surface"]

    definitions, states = {"inflow0": "0"}, {}
    for i in range(RINGS):
        conductance = 2 * edges[i + 1] / (centres[i + 1] - centres[i])
        definitions[f"inflow{i + 1}"] = f"D*{conductance}*({free[i + 1]} - {free[i]})"
        definitions[f"binding{i}"] = f"k1*u{i}*(sites - w{i})"
        states[f"u{i}"] = {"initial": 0, "rate": f"(inflow{i + 1} - inflow{i})/{areas[i]} - binding{i}"}
        states[f"w{i}"] = {"initial": 0, "rate": f"binding{i}"}
    water = " + ".join(f"{area}*(u{i} + w{i})" for i, area in enumerate(areas))

    starts = {"D": 0.1, "surface": 0.03, "sites": 0.03, "k1": 100, "dry": 3.3}
    return plantfit.Problem(
        parameters={name: {"value": value, "scale": "log"} for name, value in starts.items()},
        definitions=definitions,
        states=states,
        outputs={"weight": f"dry*(1 + {water})"},
        experiments=[{"name": "balance", "data": data}],
    )


if __name__ == "__main__":
    with plantfit.Client.embedded() as client:
        print(client.fit(build()))
