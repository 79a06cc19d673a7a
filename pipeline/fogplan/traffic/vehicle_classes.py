"""SUMO's vehicle classes, as far as they matter here."""

# The types of the taxis and buses that fogplan makes up, by which a purchase knows them.
GENERATED_TYPE_OF = {"taxi": "generated-taxi", "bus": "generated-bus"}
CRUISING_TAXI = "cruising-taxi"  # joins a user's own demand, which is unlikely to have this type

BUS_CLASSES = frozenset({"bus", "coach"})

# Every other class, `ignoring` included, is a road motor vehicle.
OFF_ROAD_CLASSES = frozenset(
    {"pedestrian", "bicycle", "scooter", "wheelchair"}
    | {"tram", "rail", "rail_urban", "rail_electric", "rail_fast", "subway", "cable_car"}
    | {"ship", "container", "aircraft", "drone"}
)

# The types that SUMO has built in, and the modes after which its public transport tools name theirs.
_CLASS_OF_TYPE = {
    "default_taxitype": "taxi",
    "default_biketype": "bicycle",
    "default_pedtype": "pedestrian",
    "default_railtype": "rail",
    "default_containertype": "container",
    "trolleybus": "bus",
    "minibus": "bus",
    "share_taxi": "taxi",
    "bike": "bicycle",
    "train": "rail",
    "light_rail": "rail_urban",
    "monorail": "rail_urban",
    "funicular": "cable_car",
    "aerialway": "cable_car",
    "ferry": "ship",
}
# osmWebWizard writes `bus_bus`, `bike_bicycle` and `pt_tram`.
_WIZARD_PREFIXES = frozenset({"pt", "veh", "bus", "taxi", "bike", "ped", "tram", "urban", "rail", "ship"})


def class_of_type(type_name: str) -> str:
    """The class that a type's name shows, for traces, which have types but no classes."""
    name = type_name.lower().partition("@")[0]  # SUMO appends @ and the vehicle to a type that was changed
    prefix, _, rest = name.partition("_")
    for candidate in (name, rest) if prefix in _WIZARD_PREFIXES else (name,):
        vclass = _CLASS_OF_TYPE.get(candidate, candidate)
        if vclass == "taxi" or vclass in BUS_CLASSES | OFF_ROAD_CLASSES:
            return vclass
    return "passenger"
