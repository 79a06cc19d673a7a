"""GIS files, SUMO files, pictures and the report."""
