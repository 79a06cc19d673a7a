"""The polygons and points of interest in a SUMO additional file."""

from dataclasses import dataclass
from pathlib import Path

from fogplan.ingest.frames import Frame
from fogplan.ingest.network import Network
from fogplan.ingest.safe_xml import Element, bad_element, elements
from fogplan.ingest.sumo_location import StatedLocation

_TRUE = ("1", "true", "yes", "on", "x", "t")


def is_true(text: str | None) -> bool:
    return text is not None and text.strip().lower() in _TRUE


def is_building_type(sumo_type: str) -> bool:
    """polyconvert joins the types of a polygon with several tags by a bar."""
    kinds = (kind.partition(".") for kind in sumo_type.lower().split("|"))
    return any(key == "building" and value != "no" for key, _, value in kinds)


@dataclass(frozen=True)
class Shape:
    element: Element
    params: dict[str, str]


@dataclass(frozen=True)
class ShapeFile:
    path: Path
    shapes: list[Shape]
    location: StatedLocation | None

    def frames(self, network: Network | None) -> list[Frame]:
        """What its metres may be, the likeliest first: polyconvert notes the network that it worked for."""
        frames = [network.location.frame] if network else []
        if self.location is None:
            return frames
        is_alike = network is not None and self.location.projection == network.stated.projection
        crs = frames[0].crs if is_alike else self.location.named_crs(self.path)
        if crs is not None and (network is None or network.crs is not None):
            return [Frame(crs, self.location.offset), *frames]
        if network is None:
            return []
        (own_x, own_y), (net_x, net_y), (x, y) = self.location.offset, network.stated.offset, network.offset
        return [Frame(frames[0].crs, (x + own_x - net_x, y + own_y - net_y)), *frames]


def read_shape_file(path: Path, tag: str) -> ShapeFile:
    """Each <poly> or each <poi>, with its <param> children."""
    shapes: list[Shape] = []
    location, is_open = None, False
    for element in elements(path):
        if element.tag == tag:
            shapes.append(Shape(element, {}))
            is_open = True
        elif is_open and element.depth > shapes[-1].element.depth:
            if element.tag == "param":
                shapes[-1].params[element.attributes.get("key", "")] = element.attributes.get("value", "")
        else:
            is_open = False
            if element.tag == "location":
                try:
                    location = StatedLocation.of(element.attributes)
                except (KeyError, ValueError) as error:
                    raise bad_element(path, element, error) from None
    return ShapeFile(path, shapes, location)
