"""The PV devices, the weather and the wiring behind the instruments."""
