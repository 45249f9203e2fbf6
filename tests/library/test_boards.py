import os
import select
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
import serial

from risisac.emulation.boards import OpenRisEmulator, OpenSourceRisEmulator, board_emulator
from risisac.errors import InputError
from risisac.hardware.boards import OpenRis, OpenSourceRis
from risisac.hardware.device import DeviceReset, Pattern
from risisac.hardware.device_loading import Mounting, load_device
from scenes import risisac_command

ROW, COLUMN = np.mgrid[:16, :16]
# From the README of github.com/mheinri/OpenSourceRIS.
PUBLISHED = {
    "top left": ((ROW == 0) & (COLUMN == 0), "8" + "0" * 63),
    "bottom right": ((ROW == 15) & (COLUMN == 15), "0" * 63 + "1"),
    "left half": (COLUMN < 8, "FF00" * 16),
    "top half": (ROW < 8, "F" * 32 + "0" * 32),
}
BOARDS = ["open-source-ris", "openris"]
PATIENT = {"timeout_s": 20}


def pattern(states):
    return Pattern(0, 1 - 2.0 * states + 0j, states.astype(np.uint8))


def random_states(seed, columns=16):
    return np.random.default_rng(seed).integers(0, 2, (16, columns), np.uint8)


def connect(emulator):
    host, port = emulator.address.split(":")
    return socket.create_connection((host, int(port)), 20)


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_published_test_patterns_go_out_and_are_latched_byte_for_byte(name):
    states, digits = PUBLISHED[name]
    line = f"!0x{digits}\n".encode()
    assert OpenSourceRis.request(pattern(states)) == line
    with OpenSourceRisEmulator() as board, serial.Serial(board.address, timeout=20) as port:
        port.write(line)
        assert port.readline() == b"#OK\n"
        assert (board.states == states).all()
        port.write(b"?Pattern\n")
        assert port.readline() == f"#0X{digits}\n".encode()


@pytest.mark.parametrize(
    "sent",
    [b"!0x" + b"F" * 64 + b"\r\n", b"!0x " + b"F" * 64 + b"\n", b"!0x" + b"F" * 63 + b"\n", b"\xff" * 3000 + b"\n"],
)
def test_the_serial_emulator_ignores_a_bad_command(sent):
    with OpenSourceRisEmulator() as board, serial.Serial(board.address, timeout=0.1) as port:
        port.write(sent)
        assert port.read(1) == b""
        port.timeout = 20
        port.write(b"?Vext\n")
        assert port.readline() == b"#09.14 V\n"
        assert not board.states.any()


def test_a_second_serial_command_sent_early_wipes_the_first():
    with OpenSourceRisEmulator() as board, serial.Serial(board.address, timeout=20) as port:
        port.write(b"!0x" + b"F" * 64 + b"\n?Pattern\n")
        assert port.readline() == b"#0X" + b"0" * 64 + b"\n"


def test_an_openris_request_has_columns_as_rows_from_the_bottom_up_on_the_second_digit():
    (request,) = OpenRis("127.0.0.1:1", tiles=[2]).requests(pattern((ROW == 0) & (COLUMN == 3)))
    blank = " ".join("0" * 32)
    assert request.decode() == "02" + ";".join([blank] * 3 + [blank[:-1] + "1"] + [blank] * 12)
    assert len(request) == 1025


def test_the_openris_emulator_hangs_up_on_too_few_values_and_ignores_a_piece():
    with OpenRisEmulator() as board:
        with connect(board) as client:
            client.sendall(b"01" + b"1 " * 100 + b" " * 823)
            assert (client.recv(1), client.recv(1)) == (b"b", b"")
        with connect(board) as client:
            client.sendall(b"01" + b"1 " * 300)
            assert not select.select([client], [], [], 0.1)[0]
        assert not board.states.any()


@pytest.mark.parametrize(("name", "tiles"), [("open-source-ris", 1), ("openris", 1), ("openris", 3)])
def test_a_pattern_is_latched_by_the_time_that_the_driver_returns(name, tiles):
    several = tiles > 1
    with board_emulator(name, **{"tiles": tiles} if several else {}) as board:
        device = load_device(name, board.address, PATIENT | ({"tiles": [1, 2, 3]} if several else {}))
        device.open()
        for seed in range(3):
            device.apply(pattern(random_states(seed, 16 * tiles)))
            assert (board.states == random_states(seed, 16 * tiles)).all()
        device.close()


@pytest.mark.parametrize("name", BOARDS)
def test_a_late_reply_never_confirms_the_next_pattern(name):
    with board_emulator(name, fault="late", count=2, late_s=0.3) as board:
        device = load_device(name, board.address, {"timeout_s": 0.2})
        device.open()
        for seed in range(100):
            try:
                device.apply(pattern(random_states(seed)))
            except TimeoutError:
                continue
            break
        assert seed > 0
        assert (board.states == random_states(seed)).all()
        device.close()


@pytest.mark.parametrize(("name", "error"), [("open-source-ris", DeviceReset), ("openris", ConnectionError)])
def test_a_reboot_between_patterns_is_noticed(name, error):
    with board_emulator(name) as board:
        device = load_device(name, board.address, PATIENT)
        device.open()
        device.apply(pattern(ROW < 8))
        board.reboot()

        def keep_polling():
            for _ in range(2000):
                device.poll()
                time.sleep(0.01)

        with pytest.raises(error):
            keep_polling()
        device.close()
    assert not board.states.any()


@pytest.mark.parametrize(
    ("mounting", "expected"),
    [
        ({}, [[0, 1, 2], [3, 4, 5]]),
        ({"flip_horizontal": True}, [[2, 1, 0], [5, 4, 3]]),
        ({"flip_vertical": True}, [[3, 4, 5], [0, 1, 2]]),
        ({"transpose": True}, [[0, 3], [1, 4], [2, 5]]),
        ({"flip_horizontal": True, "transpose": True}, [[2, 5], [1, 4], [0, 3]]),
    ],
)
def test_flips_and_transposition_move_states_and_weights_alike(mounting, expected):
    table = np.arange(6)[None]
    arranged = Mounting(2, 3, **mounting).pattern(0, table + 0j, table)
    assert arranged.states.tolist() == arranged.weights.real.tolist() == expected


@pytest.mark.parametrize(
    ("device", "address", "options", "cause"),
    [
        ("openris", "", {}, "host:port"),
        ("openris", "127.0.0.1", {}, "host:port"),
        ("openris", "127.0.0.1:70000", {}, "host:port"),
        ("openris", "127.0.0.1:1", {"tiles": [1, 1]}, "tiles"),
        ("openris", "127.0.0.1:1", {"tile": 1}, "unexpected keyword argument 'tile'"),
        ("open-source-ris", " ", {}, "serial port"),
        ("openRIS", "", {}, "open-source-ris, openris, one-antenna, module:Class"),
        ("absent.py:Board", "", {}, "cannot load absent.py"),
        ("absent_module:Board", "", {}, "cannot load absent_module"),
        ("json:Board", "", {}, "json has no Board"),
        ("json:JSONDecoder", "", {}, "must be a subclass"),
        ("risisac.hardware.device:Device", "", {}, "has `apply`"),
    ],
)
def test_a_wrong_device_is_refused_with_the_cause(device, address, options, cause):
    with pytest.raises(InputError, match=cause):
        load_device(device, address, options)


@pytest.mark.parametrize("name", BOARDS)
def test_the_emulate_command_prints_its_address_and_each_pattern_and_ends_cleanly(name):
    command = [sys.executable, "-m", "risisac", "emulate", name, "--show"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            address = process.stdout.readline().strip()
            device = load_device(name, address, PATIENT)
            device.open()
            device.apply(pattern(COLUMN < 8))
            device.close()
        finally:
            process.send_signal(signal.SIGTERM)
        drawn, log = process.communicate(timeout=60)
    assert drawn.split("\n")[1:-1] == [" ".join("#" * 8 + "." * 8)] * 16
    assert (process.returncode, log) == (0, "risisac: patterns sent to the board: 1\n")
    assert not os.path.lexists(address)


def test_the_emulate_command_refuses_an_unknown_fault():
    done = risisac_command("emulate", "openris", "--fault", "smoke")
    assert (done.returncode, done.stdout) == (2, "")
    assert "late, mute, reboot, unplug" in done.stderr
