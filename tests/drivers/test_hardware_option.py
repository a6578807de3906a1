import subprocess
import sys
from pathlib import Path

from sim_hw import Bench

RIG = """
[source]
driver = "keithley2400"
resource = "{bench.source.address}"
timeout_s = 20

[[irradiance]]
driver = "kipp_smp"
port = "{bench.pyranometer.address}"
timeout_s = 20

[switch]
driver = "waveshare"
port = "{bench.switch.address}"
settle_s = 0
timeout_s = 20

[[device]]
name = "first"
cells = 18
channel = 1

[device.datasheet]
i_sc = {truth.i_sc}
v_oc = {truth.v_oc}
i_mp = {truth.i_mp}
v_mp = {truth.v_mp}
"""


def test_the_conformance_suite_runs_on_the_instruments_of_a_rig_file(tmp_path):
    rig = tmp_path / "rig.toml"
    with Bench(source="keithley2400", switch="waveshare", devices=2) as bench:
        rig.write_text(RIG.format(bench=bench, truth=bench.truth()))
        suite = ["tests/drivers/test_conformance.py", f"--hardware={rig}"]
        run = subprocess.run(
            [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", *suite],
            cwd=Path(__file__).parents[2],
            capture_output=True,
            text=True,
            check=False,
        )
        assert "9 passed" in run.stdout, run.stdout + run.stderr
        assert run.returncode == 0
        assert bench.source.ever_on
        assert bench.open_circuit
        assert not bench.switch.closed
        assert bench.switch.switched_under_load == 0
