"""One purchase for a whole span: what is on offer, how a purchase is judged, and which to recommend."""
