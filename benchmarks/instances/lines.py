"""Generates plants of mixed-model lines in the manner of Heath and Morrice."""

import numpy as np

from benchmarks.instances.basic_shops import LINES
from benchmarks.instances.events import Json

#: The jobs that a line can make in an hour, and the jobs that are asked of it.
RATE = 100
DEMAND_PER_LINE = 95
ZIPF_EXPONENT = 1.1
PLATFORMS = 4


def electronics(seed: int, lines: int = 6, families: int = 24) -> Json:
    """Returns the settings of a plant of three-lane lines at 95 % load.

    Demand falls from one family to the next by Zipf's law. A family shares most of its parts with its platform.
    """
    rng = np.random.default_rng(seed)
    weights = np.arange(1, families + 1) ** -ZIPF_EXPONENT
    demands = DEMAND_PER_LINE * lines * weights / weights.sum()
    family_tables = {
        f"F{number}": {"components": _draw_components(rng, number), "demand": round(float(demand), 2)}
        for number, demand in enumerate(demands, 1)
    }
    line_tables = {f"L{number}": {"lanes": 3, "bins": 68, "rate": RATE} for number in range(1, lines + 1)}
    return LINES | {"lines": line_tables, "families": family_tables, "max_families_per_line": 8}


def _draw_components(rng: np.random.Generator, family: int) -> list[str]:
    """Draws some parts from those that all families use, some from one platform's, and some from the family's own."""

    def draw(pool: str, count: int, out_of: int) -> list[str]:
        return [f"{pool}-{part}" for part in rng.choice(out_of, count, replace=False)]

    platform = rng.integers(PLATFORMS)
    own_count = int(rng.integers(2, 7))
    common = draw("common", 6, out_of=12)
    shared = draw(f"platform{platform}", 14, out_of=20)
    own = draw(f"own{family}", own_count, out_of=6)
    return common + shared + own
