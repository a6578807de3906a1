"""How a device changes with irradiance, temperature and time."""
