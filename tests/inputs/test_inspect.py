import json

from cara_audit.cli.main import dispatch
from tests.inputs.fleets import write

LOADS = "time,a,b,c\n" + "".join(
    f"{1700000000 + 60 * t},{x},3,4\n" for t, x in enumerate([2, 6, 2, 6, 50, 9, 50, 9])
)
PLACEMENT = "vm,host\na,x\nb,x\nc,y\n"


def inspect(folder, capsys, *options, loads=LOADS):
    files = ("--loads", write(folder, loads), "--placement", write(folder, PLACEMENT, "placement.csv"))
    code = dispatch(["inspect", *map(str, (*files, *options))])
    return code, capsys.readouterr().out


def test_it_needs_no_capacity_and_writes_nothing(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    code, out = inspect(tmp_path, capsys, "--json")
    answer = json.loads(out)
    assert (code, answer["vms"], answer["steps"], answer["step_seconds"], answer["warnings"]) == (
        0,
        3,
        8,
        60,
        [],
    )
    assert answer["first"] == {"a": [2, 6, 2], "b": [3, 3, 3], "c": [4, 4, 4]}
    assert {path.name for path in tmp_path.iterdir()} == {"loads.csv", "placement.csv"}


def test_hosts_means_stop_before_certification(tmp_path, capsys):
    hosts = write(tmp_path, "host,capacity\nx,14\ny,8\nz,8\n", "hosts.csv")
    answer = json.loads(
        inspect(tmp_path, capsys, "--hosts", hosts, "--horizon", "2", "--drain", "y", "--json")[1]
    )
    found = [(h["host"], h["vms"], h["mean_load"], h["capacity"], h["drained"]) for h in answer["hosts"]]
    assert found == [("x", 2, 7, 14, False), ("y", 1, 4, 8, True), ("z", 0, 0, 8, False)]
    assert answer["first"]["a"] == [2, 6, 2]
    text = inspect(tmp_path, capsys, "--hosts", hosts, "--horizon", "2")[1]
    assert "over the first 4 steps, the part before Certification" in text
    assert ["x", "2", "7", "14", "50%"] in map(str.split, text.splitlines())


def test_hosts_that_state_no_capacity(tmp_path, capsys):
    hosts = write(tmp_path, "host,cluster\nx,p\ny,p\n", "hosts.csv")
    answer = json.loads(inspect(tmp_path, capsys, "--hosts", hosts, "--json")[1])
    assert [host["capacity"] for host in answer["hosts"]] == [None, None]
    assert "a run would be refused" in answer["warnings"][0]


def test_warnings_are_shown_and_names_stay_inert(tmp_path, capsys):
    code = dispatch(
        ["inspect", "--loads", str(write(tmp_path, "time,a\x1b[2J,b\n0,0.5,0.25\n")), "--timezone", "UTC"]
    )
    text = capsys.readouterr().out
    assert (code, "\x1b" in text) == (0, False)
    assert "Warning: --timezone UTC had no effect" in text


def test_it_shows_what_each_rule_names_and_every_column_that_is_not_read(tmp_path, capsys):
    hosts = write(tmp_path, "host,capacity,offline,owner\nx,9,no,me\ny,9,yes,me\n", "hosts.csv")
    options = ("--hosts", hosts, "--pin", "vm=b", "--close", "offline=yes")
    answer = json.loads(inspect(tmp_path, capsys, *options, "--json")[1])
    assert answer["rules"] == [
        {"kind": "pinned", "label": "--close offline=yes", "vms": ["c"], "hosts": []},
        {"kind": "pinned", "label": "--pin vm=b", "vms": ["b"], "hosts": []},
        {"kind": "closed", "label": "--close offline=yes", "vms": [], "hosts": ["y"]},
    ]
    assert [(one["file"], one["column"]) for one in answer["unread_columns"]] == [("hosts.csv", "owner")]
    text = inspect(tmp_path, capsys, *options)[1]
    assert "('--pin vm=b'): 'b'." in text
    assert "Columns of the hosts in hosts.csv that are not read: 'owner'." in text
