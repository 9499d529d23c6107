"""`vabo check` and `vabo run` on a `[live]` table, against real servers in real time."""

import datetime
import logging
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from botorch_vabo import Study
from tests.cli.conftest import STUDY, vabo  # noqa: F401
from tests.live.conftest import opcua_in
from tests.live.rig import HOME, Machine

FILE = """\
minimize = "power"
horizon = 2
[parameters]
a = {{ low = 0, high = 1 }}
b = {{ low = 0, high = 1 }}
[limits.heat]
upper = 331
budget = 10
cost = "linear"
per = 60
[home]
a = 0.2
b = 0.2

[live]
url = "{url}"
sample = 0.02
settle = {{ window = 0.2, timeout = 30 }}
average = 0.1
permit = "{permit}"
heartbeat = "{beat}"
[live.parameters]
a = {{ write = "{a_sp}", read = "{a_pv}", tolerance = 0.005, rate = 0.2 }}
b = {{ write = "{b_sp}", read = "{b_pv}", rate = 0.2 }}
[live.outcomes]
power = {{ read = "{power}" }}
heat = "{heat}"
"""
NAMES = ("permit", "beat", "a_sp", "a_pv", "b_sp", "b_pv", "power", "heat")
OFFLINE = FILE.format(url="opc.tcp://127.0.0.1:1", **{k: f"ns=1;s={k}" for k in NAMES})
WORD = "correct-horse-battery"
FILES = 'certificate = "s.toml", server_certificate = "s.toml"'
real_servers = pytest.mark.parametrize("tags", ["opcua", "ca", "modbus"], indirect=True)


def write_file(tags, more=""):
    text = FILE.format(url=tags.url, **{name: tags.address(name) for name in NAMES})
    Path("s.toml").write_text(text + more)


@contextmanager
def running(machine):
    done = threading.Event()

    def live():
        while not done.wait(0.005):
            machine.sleep(1.0)

    (thread := threading.Thread(target=live)).start()
    try:
        yield machine
    finally:
        done.set()
        thread.join()


@real_servers
def test_a_check_says_what_a_run_would_do_and_a_run_does_it(vabo, tags):
    write_file(tags)
    with running(Machine(tags, lag=0)) as machine:
        said = vabo("check s.toml").out
        assert "A run would measure a = 0.2" in said and "A run could start" in said
        assert not machine.writes and not Path("s.db").exists()
        answer = vabo("run s.toml --quiet --json").json
    study = Study.load("s.db")
    assert answer["finished"] and [t.status for t in study.trials] == ["completed"] * 2
    assert study.standing == pytest.approx(machine.setpoints, abs=1e-6)


@pytest.mark.parametrize("tags", ["modbus"], indirect=True)
def test_a_plant_that_is_not_ready_fails_the_check_and_the_run(vabo, tags):
    write_file(tags)
    Machine(tags).catch_up({"permit": 0})
    answer = vabo("check s.toml --json", code=1).json
    assert not answer["ok"] and "permit" in answer["errors"][0] and len(answer["channels"]) == 8
    assert "permit" in vabo("run s.toml", code=1).err and not Path("s.db").exists()
    assert "takes no --workers" in vabo("run s.toml --workers 2", code=2).err


@pytest.mark.parametrize("tags", ["modbus"], indirect=True)
def test_after_a_kill_the_trial_is_charged_and_the_plant_is_read(vabo, tags):
    write_file(tags)
    with running(Machine(tags, lag=0)) as machine:
        command = [sys.executable, "-m", "botorch_vabo.cli", "run", "s.toml", "--quiet"]
        with subprocess.Popen(command) as process:
            while machine.setpoints == pytest.approx(HOME, abs=1e-6):
                assert process.poll() is None
                time.sleep(0.005)
            process.kill()
    machine.operator_sets("a", 0.3)
    before = len(machine.moves("a"))
    with running(machine):
        vabo("run s.toml --quiet")
    study = Study.load("s.db")
    assert study.trials[0].status == "failed" and study.spent["heat"] == pytest.approx(10)
    assert machine.moves("a")[before][1] == pytest.approx(0.3, abs=0.2 * 0.02 * 1.01)


@pytest.mark.parametrize("tags", ["modbus"], indirect=True)
def test_a_word_order_that_no_value_shows_is_refused_until_it_was_compared(vabo, tags):
    write_file(tags)
    machine = Machine(tags, start={"a": 0.5, "b": 0.5})
    vabo("check s.toml")
    machine.catch_up(dict.fromkeys(NAMES, 0) | {"permit": 1})
    assert "No value shows that words=low_first is right" in vabo("run s.toml", code=1).err
    assert not machine.moves()
    text = Path("s.toml").read_text()
    Path("s.toml").write_text(text.replace("low_first", "low_first&compared=yes"))
    vabo("check s.toml")


@pytest.mark.parametrize("tags", ["modbus"], indirect=True)
def test_a_wrong_word_order_is_refused(vabo, tags):
    write_file(tags)
    machine = Machine(tags, start={"a": 0.5, "b": 0.5})
    Path("s.toml").write_text(Path("s.toml").read_text().replace("low_first", "high_first"))
    assert "0.5 with its registers the other way round" in vabo("run s.toml", code=1).err
    assert not machine.moves()


@pytest.mark.parametrize(
    ("tags", "address", "message"),
    [
        *(("opcua", k, "no node id") for k in ("nsu=urn:x;s=a", "ns=99999;s=a", "ns=1;i=-1")),
        *(("ca", k, "no name of a PV") for k in ("ca://", "pva://", "x" * 2000, "RIG:a_sp.[0]")),
        ("ca", "RIG:a_sp.", "One channel cannot be both"),
    ],
    indirect=["tags"],
    ids=lambda value: value[:20],
)
def test_a_bad_address_is_named(vabo, tags, address, message):
    write_file(tags)
    Machine(tags)
    Path("s.toml").write_text(Path("s.toml").read_text().replace(tags.address("beat"), address))
    assert message in vabo("check s.toml", code=1).out


@pytest.mark.parametrize("tags", ["modbus"], indirect=True)
def test_a_trial_that_was_asked_for_by_hand_fails_the_check(vabo, tags):
    write_file(tags)
    Machine(tags)
    vabo("observe s.toml a=0.2 b=0.2 power=0.72 heat=324")
    vabo("ask s.toml")
    assert "left pending" in (said := vabo("check s.toml", code=1).out) and "keep" not in said


def test_other_plants_have_their_file_checked(vabo):
    Path("s.toml").write_text(STUDY + '[function]\ncall = "plant.py:measure"\n')
    assert "plant.py" in vabo("check s.toml", code=2).err
    Path("plant.py").write_text("def measure(settings):\n    raise SystemExit('it ran')\n")
    assert "A run would measure valve = 280" in vabo("check s.toml").out
    assert not Path("s.db").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("opc.tcp", "http", "`url` must be one of"),
        ("127.0.0.1:1", "127.0.0.1:port", "`url` cannot be read"),
        ("opc.tcp://127.0.0.1:1", "modbus://127.0.0.1:1?word=low", "Did you mean 'words'"),
        ("rate = 0.2 }\nb", "rate = -1 }\nb", "parameters.a: `rate` must be positive"),
        ("tolerance", "tolerence", "Did you mean 'tolerance'"),
        ('heat = "ns=1;s=heat"', "", "The outcome 'heat' has no channel"),
        ("[live]", '[function]\ncall = "a:b"\n[live]', "A study has one plant"),
        ("[live]", '[run]\npark = "a:b"\n[live]', "takes no `park`"),
        ("average", f'password = "{WORD}"\naverage', "must not stand in a file"),
        ("average", f'security = {{ password = "{WORD}" }}\naverage', "must not stand in a file"),
        ("//127", f"//tuner:{WORD}@127", "must not hold a user or a password"),
        ("average", 'security = { user = "a", password_env = "B" }\naverage', "whoever answers"),
        ("average", f"password = {WORD}\naverage", "not valid TOML"),
        ("average", f'security = "tuner:{WORD}"\naverage', "a table of texts"),
        ("average", f'security = {{ password_env = ["{WORD}"] }}\naverage', "a table of texts"),
        (
            "average",
            f'security = {{ {FILES}, key = "-----BEGIN {WORD}" }}\naverage',
            "not its content",
        ),
        (
            "average",
            f'security = {{ {FILES}, key = "{WORD}" }}\naverage',
            "`key` names cannot be read",
        ),
        ("average", 'security = { policy = "Basic256Sha256" }\naverage', "Encryption needs"),
        ("0.1:1", f"0.1:1/?user=t&password={WORD}", "must not hold a user or a password"),
        *(
            ("opc.tcp://127.0.0.1:1", f"modbus://127.0.0.1:1{end}", "each option once")
            for end in ("/3", "#unit=3", "?unit=3&unit=1")
        ),
        ("s=beat", "s=power", "both power and the heartbeat"),
        ("tolerance = ", "tolerance = 5", "a tenth of its range"),
        ("sample = ", "sample = " + "9" * 400 + " # ", "`sample`"),
    ],
)
def test_a_bad_table_is_named_before_anything_connects(vabo, old, new, message):
    assert old in OFFLINE
    Path("s.toml").write_text(OFFLINE.replace(old, new))
    said = vabo("check s.toml", code=2).err
    assert message in said and WORD not in said


def test_a_server_that_is_not_there_is_named(vabo):
    Path("s.toml").write_text(OFFLINE)
    assert "The plant cannot be reached" in vabo("check s.toml", code=1).err


def certify(name, uri, password=None):
    key = rsa.generate_private_key(65537, 2048)
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(subject, subject, key.public_key(), 1, now - day, now + day)
    for extension in (
        x509.SubjectAlternativeName([x509.UniformResourceIdentifier(uri)]),
        x509.BasicConstraints(False, None),
        x509.KeyUsage(True, True, True, True, False, True, False, False, False),
        x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]),
    ):
        builder = builder.add_extension(extension, critical=False)
    pem = serialization.Encoding.PEM
    Path(f"{name}.pem").write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(pem))
    lock = (
        serialization.BestAvailableEncryption(password.encode())
        if password
        else serialization.NoEncryption()
    )
    Path(f"{name}-key.pem").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, lock)
    )


def test_opc_ua_with_certificates_and_a_user(vabo, tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    certify("server", "urn:test:server")
    certify("stranger", "urn:test:server")
    certify("tuner", "urn:test:tuner", password=f"{WORD}-key")
    security = (
        '[live.security]\ncertificate = "tuner.pem"\nkey = "tuner-key.pem"\nuser = "tuner"\n'
        'server_certificate = "server.pem"\npassword_env = "PLC_WORD"\nkey_password_env = "KEY"\n'
    )
    monkeypatch.setenv("KEY", f"{WORD}-key")
    with opcua_in(tmp_path, WORD=WORD) as tags, running(Machine(tags, lag=0)):
        write_file(tags)
        answers = [vabo("check s.toml", code=1)]
        write_file(tags, security)
        answers.append(vabo("check s.toml", code=2))
        assert "`password_env` names is not set" in answers[-1].err
        monkeypatch.setenv("PLC_WORD", f"{WORD}-wrong")
        answers.append(vabo("check s.toml", code=1))
        monkeypatch.setenv("PLC_WORD", WORD)
        write_file(tags, security.replace("server.pem", "stranger.pem"))
        answers.append(vabo("check s.toml", code=1))
        write_file(tags, security + 'policy = "Aes256Sha256RsaPss"\n')
        answers.append(vabo("check s.toml"))
        write_file(tags, security)
        answers += [vabo("run s.toml --quiet"), vabo("report s.toml")]
    assert Study.load("s.db").finished
    kept = [Path(name).read_bytes().decode("latin-1") for name in ("s.db", "s.html")]
    assert not any(WORD in text for text in (*kept, caplog.text, *map(repr, answers)))


def test_the_live_demo_saves_power_within_its_budget(vabo):
    answer = vabo("demo --live --json").json
    assert (
        answer["power_saved"] > 0.05 and not answer["overrun"] and Path(answer["picture"]).exists()
    )


@pytest.mark.parametrize("tags", ["modbus"], indirect=True)
@pytest.mark.parametrize("standing", [1.4, 1.08, 1.9, 2.3])
def test_a_set_point_that_is_out_of_range_proves_no_word_order(vabo, tags, standing):
    write_file(tags)
    Machine(tags).catch_up(dict.fromkeys(NAMES, 0) | {"permit": 1, "a_sp": standing})
    Path("s.toml").write_text(Path("s.toml").read_text().replace("low_first", "high_first"))
    assert "words=high_first" in vabo("run s.toml", code=1).err


def test_the_live_example_runs_against_its_server(vabo):
    examples = Path(__file__).parents[2] / "examples"
    command = [sys.executable, examples / "vcs_server.py", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            url = server.stdout.readline().split()[2]
            text = (examples / "vcs-live.toml").read_text().replace("opc.tcp://127.0.0.1:4840", url)
            Path("uncapped.toml").write_text(text.replace("max_violation = 4", ""))
            assert "nothing caps the peak of t_discharge" in vabo("check uncapped.toml").out
            Path("s.toml").write_text(text.replace("horizon = 12", "horizon = 1"))
            assert "nothing caps" not in vabo("check s.toml").out
            vabo("run s.toml")
        finally:
            server.terminate()
    (trial,) = Study.load("s.db").trials
    assert trial.status == "completed" and trial.watched
