from tests.station.schedule.runs import Run, epoch
from tests.station.schedule.soak import DAY_S, Soak


def test_days_of_clouds_and_random_faults_account_for_every_slot_and_leak_nothing(tmp_path):
    # Whatever libraries open for good on first use is opened here.
    Run(tmp_path / "warm-up", pyranometer="imt_si_rs485").go(10)
    found = Soak(
        tmp_path / "archive",
        start=epoch("2025-10-15T00:00:00Z"),
        seconds=2 * DAY_S,
        interval=10800,
        points=8,
        mishaps=12,
        seed=1,
    ).run()
    assert (found.unaccounted, found.unlogged_sweeps, found.unsafe_moments) == ([], 0, 0)
    assert min(found.outcomes["sweep"], found.outcomes["night"]) >= 12
    assert found.after.threads <= found.before.threads
    assert found.after.descriptors <= found.before.descriptors
