from station.simulation import Simulation


def patient_simulation(*, irradiance=30, temperature=30, **options):
    """A simulation whose rig outwaits a busy machine. Give a sensor that is to fail less time."""
    seconds = {"source": 30, "irradiance": irradiance, "temperature": temperature}
    if "switch" in options:
        seconds["switch"] = 30
    keys = {table: {"timeout_s": wait} for table, wait in seconds.items()}
    return Simulation(rig_keys=keys, **options)
