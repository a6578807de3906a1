"""The option that points the conformance suite at real instruments."""


def pytest_addoption(parser):
    parser.addoption(
        "--hardware",
        metavar="RIG",
        help="run the driver conformance suite on the instruments of this rig file, which "
        "switches their outputs on, instead of on simulators",
    )
