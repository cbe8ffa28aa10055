"""The site file: one TOML file that describes a road, its ramps, its controller and its simulation."""

from bridge.site.loading import load_site, site_from_table
from bridge.site.model import ControllerSite, PlantSite, Site

__all__ = ["ControllerSite", "PlantSite", "Site", "load_site", "site_from_table"]
