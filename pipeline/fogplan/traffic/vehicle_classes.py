"""SUMO's vehicle classes, as far as they matter here."""

BUS_CLASSES = frozenset({"bus", "coach"})

# Every other class, `ignoring` included, is a road motor vehicle.
OFF_ROAD_CLASSES = frozenset(
    {"pedestrian", "bicycle", "scooter", "wheelchair"}
    | {"tram", "rail", "rail_urban", "rail_electric", "rail_fast", "subway", "cable_car"}
    | {"ship", "container", "aircraft", "drone"}
)
