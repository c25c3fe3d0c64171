"""Real programs with a mistake in their files or options, and callers that do not belong."""

import io
import json
import socket
from contextlib import closing, contextmanager, redirect_stdout

import pytest
import zmq

from dtpd_casadi._options import Options
from dtpd_casadi._processes import common_options
from dtpd_casadi._processes.sites import frames, read_network, write_key
from pyomo_bridge._cli import main

from .models import CHAIN, PAIR, misspelt, plant, require_optimum
from .programs import MIDWAY, PATIENCE, die, results_of, tell

LIMIT = 2.5
"""Seconds for a party that will hear nobody."""


def errors(*programs):
    results = results_of(programs)
    assert {result.status for result in results} == {"error"}
    return [result.message for result in results]


def start_listening(sites, name, **options):
    program = sites.start(name, plant, at={1: tell}, **options)
    assert program.result() == "here"
    return program


@pytest.mark.parametrize(("option", "value"), [("job", "day 13\n"), ("tol", 1e-6)])
def test_another_job_or_tol_is_named_at_both_ends(network, option, value):
    sites = network(PAIR)
    east, north = errors(sites.start("east", plant, **{option: value}), sites.start("north", plant))
    assert f"east sent {value!r} for the option {option}, where north has" in north
    assert f"for the option {option}, where east has {value!r}" in east


def test_a_restart_with_another_job_is_refused_and_the_others_wait_on(network):
    sites = network(PAIR)
    north = sites.start("north", plant)
    assert sites.start("east", plant, at={MIDWAY: die}).result() is None
    assert "the option job" in errors(sites.start("east", plant, job="other"))[0]
    require_optimum(results_of([sites.start("east", plant), north]))


@pytest.mark.parametrize("mistake", ["wrong key", "not listed"])
def test_a_key_that_the_listener_does_not_list_is_refused_and_the_solve_goes_on(network, tmp_path, mistake):
    sites = network(PAIR)
    north, key = sites.start("north", plant), write_key(tmp_path / "other.key")
    edits = [("east.key", "other.key")] + [('"east"', '"west"')] * (mistake == "not listed")
    (refusal,) = errors(sites.start("east", plant, edits))
    assert "north refuses the key of" in refusal and key in refusal
    require_optimum(results := results_of([sites.start("east", plant), north]))
    assert f"north refused a caller at 127.0.0.1 with the public key {key}" in results[1].log


def test_a_wrong_key_for_the_listener_is_named_at_both_ends(network, tmp_path):
    sites = network(PAIR)
    north = start_listening(sites, "north")
    edits = [(sites.keys["north"], write_key(tmp_path / "other.key"))]
    east = sites.start("east", plant, edits, time_limit=LIMIT).result()
    assert east.status == "maxTimeLimit" and "does not hold the key of north. Check its public_key" in east.message
    assert "a caller that has a wrong public key for north" in results_of([sites.start("east", plant), north])[1].log


def test_a_link_that_only_the_listener_lists_is_named(network):
    sites = network([*CHAIN, ("east", "south")])
    south = sites.file("south")
    del sites.dials["east"]["south"]
    for message in errors(sites.start("south", plant, network=south), *(sites.start(name, plant) for name in PAIR[0])):
        assert "south lists east as a neighbour, but east does not list south" in message


def test_a_key_counts_only_as_the_neighbour_that_it_is_listed_for(network):
    sites = network(CHAIN)
    sites.start("east", plant, [('"east"', '"south"')])
    assert "east sent south for its name" in errors(sites.start("north", plant))[0]


def test_a_port_in_use_is_named(network):
    sites = network(PAIR)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        edits = [(str(sites.ports["north"]), str(port := taken.getsockname()[1]))]
        assert f"127.0.0.1:{port}: the port is in use" in errors(sites.start("north", plant, edits))[0]


def test_two_parties_of_one_name_are_named_even_far_apart(network):
    sites = network([*CHAIN, ("west", "south")])
    renamed = {"west": [('"west"', '"east"')], "south": [("neighbours.west", "neighbours.east")]}
    for message in errors(*[sites.start(name, plant, renamed.get(name, ())) for name in sites.names]):
        assert "Two parties have the name east" in message


def test_one_party_that_runs_twice_is_named(network):
    sites = network(CHAIN)
    north = sites.start("north", plant, constants={"_MOST_RETURNS": 1})
    sites.start("east", plant), sites.start("east", plant)
    assert "Two programs run as east" in errors(north)[0]


def test_a_misspelt_shared_name_is_named_on_all_and_stays_text(network):
    for message in errors(*network(PAIR).start_all(misspelt)):
        assert r"balanse\x1b[2J is shared on east but not on north" in message and "are: balance" in message


def broken(rank):
    model, shared = plant(rank)
    return model, {"balance": model.p} if rank else shared


def test_a_variable_against_a_constraint_is_named(network):
    for message in errors(*network(PAIR).start_all(broken)):
        assert "on east; a variable on north" in message


@contextmanager
def east_by_hand(sites, is_encrypted=True):
    """A socket that dials north, as another program at east would."""
    east = read_network(sites.file("east"))
    with zmq.Context() as context, closing(context.socket(zmq.DEALER)) as dialer:
        dialer.linger, dialer.rcvtimeo = 0, 1000 * PATIENCE
        if is_encrypted:
            dialer.curve_publickey, dialer.curve_secretkey = east.public_key.encode(), east.secret_key.encode()
            dialer.curve_serverkey = sites.keys["north"].encode()
        dialer.connect(f"tcp://127.0.0.1:{sites.ports['north']}")
        yield dialer


@pytest.mark.parametrize(
    ("frame", "refusal"),
    [
        (b"hello", "a malformed frame"),
        (b"dtpd\x02\x00", "a frame of protocol version 2"),
        (bytes(2 * frames.LARGEST_PAYLOAD), "a frame that is too large"),
    ],
    ids=["malformed", "version", "large"],
)
def test_a_bad_frame_is_refused_by_name(network, frame, refusal):
    sites = network(PAIR)
    north = sites.start("north", plant, constants={"_SILENT": 0})
    with east_by_hand(sites) as east:
        east.send(frame)
        assert f"east sent {refusal}" in errors(north)[0]


def test_a_caller_without_encryption_and_a_huge_frame_are_not_heard(network):
    sites = network(PAIR)
    north = start_listening(sites, "north")
    for is_encrypted, frame in ((False, b"hello"), (True, bytes(2**23))):
        with (
            east_by_hand(sites, is_encrypted) as east,
            closing(east.get_monitor_socket(zmq.EVENT_DISCONNECTED)) as ends,
        ):
            east.send(frame)
            assert ends.poll(1000 * PATIENCE)
            east.disable_monitor()
    require_optimum(results_of([sites.start("east", plant), north]))


def test_a_neighbours_text_stays_text(network):
    sites = network(PAIR)
    north = sites.start("north", plant, constants={"_SILENT": 0})
    terms = {what: repr(value) for what, value in common_options(Options()).items()}
    beat = frames.Heartbeat("east", "north", terms, [], "", "", False)
    with east_by_hand(sites) as east:
        east.send(frames.Frame(frames.HEARTBEAT, 1, 0, 0, 0, 0, beat.encode()).encode())
        session = frames.read_frame(east.recv())[0].sender
        beat = beat._replace(ending=frames.FAILED, reason="\x1b[2J\nOptimal", has_heard_ending=True)
        east.send(frames.Frame(frames.HEARTBEAT, 1, session, 0, 0, 0, beat.encode()).encode())
        assert errors(north) == [r"\x1b[2J\nOptimal"]


def command(*words):
    """The exit code and the JSON of `dtpd solve`."""
    with redirect_stdout(text := io.StringIO()):
        return main(["solve", *map(str, words), "--json"]), json.loads(text.getvalue())


def test_the_command_solves_as_a_party(network, tmp_path):
    sites, programs = network(PAIR), []
    for rank, name in enumerate(sites.names):
        (model := tmp_path / f"{name}.py").write_text(f"from tests.on_ranks.owners import wish\nmodel = wish({rank})\n")
        shared = "--shared", f"level={'x[1]' if rank else 'x[0]'}"
        programs.append(sites.run(command, model, "--network", sites.file(name), *shared, "--job", "12"))
    (code, east), (_, north) = results_of(programs)
    assert (code, east["variables"]["x[0]"], north["variables"]["x[1]"]) == (0, *[pytest.approx(22 / 3)] * 2)
    # The slopes of x**2 and of 2 * (x - 11)**2 there.
    assert [party["shared_prices"]["level"] for party in (east, north)] == pytest.approx([44 / 3, -44 / 3], rel=1e-5)
