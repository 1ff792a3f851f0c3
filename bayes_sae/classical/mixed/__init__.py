"""REML, ML and the EBLUP of the normal models that have effects beside the area's own."""
