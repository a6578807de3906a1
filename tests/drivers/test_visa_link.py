"""The SCPI link, against a server whose every byte is spelt out."""

import math
import os
import socket
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import drivers
from tests.drivers.rigs import SHORT_S

IDENTITY = b"ACME,LOAD 1,0,1.0\n"
BASICS = {b"*IDN?\n": IDENTITY, b"VOLT?\n": b"21.5\n", b"CURR?\n": b"4.75\n"}
on_socket_and_serial = pytest.mark.parametrize(
    "place", ["resource"] + ["serial_resource"] * (sys.platform != "win32")
)


def link_to(lab, resource, timeout_s=10.0, **keys):
    settings = drivers.VisaSettings(resource=resource, timeout_s=timeout_s, **keys)
    return lab.links.visa(settings, title="Acme load")


@on_socket_and_serial
def test_a_late_voltage_is_never_taken_as_the_current(lab, peer, place):
    # As on RS-232, the late reply is still delivered after the link has been reopened.
    server = peer(BASICS | {b"VOLT?\n": b"", b"*IDN?\n": [IDENTITY, b"21.5\n" + IDENTITY]})
    link = link_to(lab, getattr(server, place), SHORT_S)
    with pytest.raises(drivers.LinkError, match=r"Acme load at .*no complete reply to 'VOLT\?'"):
        link.number("VOLT?")
    assert link.number("CURR?") == 4.75


@on_socket_and_serial
def test_half_a_reply_is_no_value(lab, peer, place):
    link = link_to(lab, getattr(peer(BASICS | {b"VOLT?\n": b"21"}), place), SHORT_S)
    with pytest.raises(drivers.LinkError, match="no complete reply"):
        link.number("VOLT?")
    assert link.number("CURR?") == 4.75


@on_socket_and_serial
@pytest.mark.parametrize(("burst", "pause_s"), [(1, 0.01), (4096, 0.001)])
def test_an_endless_reply_ends_at_a_deadline(lab, peer, place, burst, pause_s):
    def babble(connection):
        while True:
            connection.sendall(b"9" * burst)
            time.sleep(pause_s)

    link = link_to(lab, getattr(peer(BASICS | {b"VOLT?\n": babble}), place), SHORT_S)
    with pytest.raises(drivers.LinkError, match="no complete reply"):
        link.number("VOLT?")


@pytest.mark.parametrize(
    "reply", [b"", b"1_0", b"nan", b"inf", b"2\xff.5", b"1,2", b"1.5V", b"\x1b[2J", b"0x10"]
)
def test_only_a_plain_number_is_a_number(lab, peer, reply):
    link = link_to(lab, peer(BASICS | {b"VOLT?\n": reply + b"\n"}).resource)
    with pytest.raises(drivers.LinkError, match="makes no sense") as caught:
        link.number("VOLT?")
    assert str(caught.value).isprintable()


@pytest.mark.parametrize("marker", [b"+9.91E37", b"+9.9E37", b"-9.9E37", b"+9.910000E+37"])
def test_overflow_markers_are_nan(lab, peer, marker):
    assert math.isnan(
        link_to(lab, peer(BASICS | {b"VOLT?\n": marker + b"\n"}).resource).number("VOLT?")
    )


@on_socket_and_serial
def test_a_stray_character_after_a_reply_does_not_join_the_next(lab, peer, place):
    link = link_to(lab, getattr(peer(BASICS | {b"CURR?\n": b"0.000067\n5"}), place))
    assert [link.number("CURR?"), link.number("VOLT?")] == [0.000067, 21.5]


@pytest.mark.skipif(sys.platform == "win32", reason="pyvisa-py takes only COM ports there")
@pytest.mark.parametrize("ending", [b"\r", b"\n", b"\r\n", b"\n\r"])
def test_a_serial_reply_may_have_any_ending(lab, peer, ending):
    server = peer({b"*IDN?\r": IDENTITY.strip() + ending, b"VOLT?\r": b"21.5" + ending})
    link = link_to(lab, server.serial_resource, termination="cr")
    assert [link.number("VOLT?") for _ in range(2)] == [21.5, 21.5]


@pytest.mark.skipif(sys.platform == "win32", reason="there are no ptys there")
def test_a_serial_instrument_s_port_is_held_exclusively(lab):
    instrument, port = os.openpty()
    lab.callback(os.close, instrument)
    lab.callback(os.close, port)
    lab.callback(lab.links.close)
    resource = f"ASRL{os.ttyname(port)}::INSTR"
    with ThreadPoolExecutor(1) as pool:
        identity = pool.submit(link_to(lab, resource, baud=57600).identify)
        heard = b""
        while not heard.endswith(b"*IDN?\n"):
            heard += os.read(instrument, 100)
        os.write(instrument, IDENTITY)
    assert identity.result() == "ACME,LOAD 1,0,1.0"
    with pytest.raises(drivers.LinkError, match="Another program has the port open"):
        link_to(lab, resource).identify()


def test_a_closed_connection_is_reported_without_waiting_for_the_timeout(lab, peer):
    server = peer(BASICS | {b"VOLT?\n": lambda connection: connection.shutdown(socket.SHUT_RDWR)})
    link = link_to(lab, server.resource, timeout_s=600)
    with pytest.raises(drivers.LinkError, match="the link failed"):
        link.number("VOLT?")
    assert link.number("CURR?") == 4.75


def test_the_deadline_follows_the_work_and_is_then_restored(lab, peer):
    def slowly(connection):
        time.sleep(3 * SHORT_S)
        connection.sendall(b"21.5\n")

    link = link_to(lab, peer(BASICS | {b"VOLT?\n": [slowly, b""]}).resource, SHORT_S)
    # Were these ten hours kept, the second query would outlast the tests.
    assert link.number("VOLT?", takes_s=36_000) == 21.5
    with pytest.raises(drivers.LinkError, match="in time"):
        link.number("VOLT?")


@on_socket_and_serial
def test_a_pause_of_the_computer_is_not_blamed_on_the_instrument(lab, peer, place, pause):
    link = link_to(lab, getattr(peer(BASICS | {b"VOLT?\n": pause(b"21.5\n")}), place))
    assert link.number("VOLT?") == 21.5


def test_two_threads_each_get_their_own_answers(lab, peer):
    link = link_to(lab, peer(BASICS).resource)
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(link.number, ["VOLT?", "CURR?"] * 150)) == [21.5, 4.75] * 150


def test_an_error_queue_that_never_empties_is_read_a_limited_number_of_times(lab, peer):
    link = link_to(lab, peer(BASICS | {b"ERR?\n": b'-113,"Undefined header"\n'}).resource)
    with pytest.raises(drivers.InstrumentError, match='reported -113,"Undefined header" while'):
        link.check_errors("idle")


@pytest.mark.parametrize("reply", [b'0,"No error"', b'+0,"No error"', b'0,"No error;0;0 0"'])
def test_each_maker_s_empty_error_queue_is_understood(lab, peer, reply):
    server = peer(BASICS | {b"ERR?\n": reply + b"\n"})
    link_to(lab, server.resource).check_errors("idle")
    assert server.heard == b"*IDN?\n:SYST:ERR?\n"


def test_commands_are_not_held_back_by_nagle_s_algorithm(lab, peer):
    link = link_to(lab, peer(BASICS).resource)
    link.identify()
    assert link._session._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


def test_urgent_commands_go_out_although_nothing_answers(lab, peer):
    heard = threading.Event()
    link = link_to(lab, peer({b"INP OFF\n": lambda _: heard.set()}).resource, SHORT_S)
    with pytest.raises(drivers.LinkError):
        link.write_urgently("INP OFF")
    assert heard.wait(30)


def test_a_closed_port_is_named_with_a_remedy(lab):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        resource = f"TCPIP::127.0.0.1::{reserved.getsockname()[1]}::SOCKET"
        with pytest.raises(drivers.LinkError, match=f"Acme load at {resource}.*switched on"):
            link_to(lab, resource, SHORT_S).identify()


@pytest.mark.parametrize(
    ("resource", "keys", "remedy"),
    [
        ("bench load", {}, "Write resource as VISA does"),
        ("ASRL/dev/no-such-port::INSTR", {}, "There is no such port"),
        ("ASRL/dev/no-such-port::INSTR", {"visa_library": "no-such-library"}, "visa_library"),
    ],
)
def test_a_wrong_address_gets_its_remedy(lab, resource, keys, remedy):
    with pytest.raises(drivers.LinkError, match=remedy):
        link_to(lab, resource, **keys).identify()
