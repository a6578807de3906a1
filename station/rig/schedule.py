"""The rig file's tables for unattended runs."""

from pydantic import Field

from station.rig.section import Section


class Site(Section):
    latitude: float = Field(ge=-90, le=90, description="Degrees north.", examples=[48.1])
    longitude: float = Field(ge=-180, le=180, description="Degrees east.", examples=[11.6])


class Schedule(Section):
    interval_s: int = Field(300, ge=1, description="Seconds between sweeps of a device.")
