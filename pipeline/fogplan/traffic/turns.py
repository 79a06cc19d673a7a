"""Routes from turn probabilities, by jtrrouter."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.sax.saxutils import quoteattr

import sumolib

from fogplan.ingest.safe_xml import elements
from fogplan.traffic.installation import run_program
from fogplan.traffic.sumo_config import SumoConfig, file_list

_FEWEST_EDGES = 3
_LAST_RESORT = 1e-6  # a U-turn, or a turn of probability 0, where nothing else leads on


def _relations(net: sumolib.net.Net, turns: Sequence[float]) -> Iterator[str]:
    """jtrrouter's own `--turn-defaults` would count a U-turn as the left turn, and shift the others."""
    shares = dict(zip("rsl", turns, strict=True))
    for edge in net.getEdges():
        exits = edge.getAllowedOutgoing("passenger")
        ways = {then: connections[0].getDirection().lower() for then, connections in exits.items()}
        alike = Counter(ways.values())
        for then, way in ways.items():
            share = max(shares.get(way, 0) / sum(turns) / alike[way], _LAST_RESORT)
            ends = f"from={quoteattr(edge.getID())} to={quoteattr(then.getID())}"
            yield f'<edgeRelation {ends} probability="{share}"/>'


def route_by_turns(
    config: SumoConfig, net: sumolib.net.Net, turns: Sequence[float], edges_each: float, routes: Path
) -> None:
    """Give the cars in `routes`, which have only a start, a route. `turns` is right, straight, left."""
    folder = routes.parent
    starts, ratios = routes.rename(folder / "starts.rou.xml"), folder / "turns.xml"
    relations = "\n".join(_relations(net, turns))
    ratios.write_text(
        f'<data><interval begin="0" end="1e9">\n{relations}\n</interval></data>', encoding="utf-8"
    )
    all_edges = sum(1 for _ in elements(config.network, {"edge"}))  # it counts those within junctions too
    route_edges = max(round(edges_each + 0.5), _FEWEST_EDGES)  # a car starts midway along its first
    arguments = [
        *("--net-file", file_list((config.network,), folder)),
        *("--route-files", starts.name, "-o", routes.name),
        *("--turn-ratio-files", ratios.name, "--accept-all-destinations", "--allow-loops"),
        *("--max-edges-factor", f"{(route_edges + 0.5) / all_edges:.9f}"),  # it rounds the product down
        *("--seed", config.seed, "--xml-validation", "never"),
    ]
    run_program("jtrrouter", arguments, on=config.source, cwd=folder)
    starts.unlink()
    ratios.unlink()
