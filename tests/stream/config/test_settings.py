import re
from pathlib import Path

import pytest

from gridverdict.models.contract.errors import InputError
from gridverdict.stream.config.settings import Settings
from gridverdict.stream.config.sources import build_settings, gather

DOCS = Path(__file__).parents[3] / "docs"


@pytest.fixture
def load(tmp_path):
    def load(text="", variables=None, encoding="utf-8", warn=lambda _: None, **flags):
        (tmp_path / "settings.toml").write_bytes(text.encode(encoding))
        return build_settings(gather(flags, tmp_path / "settings.toml", variables or {}, warn))

    return load


def test_flag_wins_over_variable_wins_over_file(load):
    text = "workers = 1\nmetrics-port = 1\nnorm = 'l2'\nfast_path = true"
    variables = {"GRIDVERDICT_WORKERS": "2", "GRIDVERDICT_METRICS_PORT": "2", "GRIDVERDICT_FAST_PATH": "no"}
    settings = load(text, variables, workers="3", norm=None)
    assert (settings.workers, settings.metrics_port, settings.norm, settings.fast_path) == (3, 2, "l2", False)


def test_password_in_a_variable_wins_over_a_password_file_in_the_file(load):
    text = "security_protocol = 'sasl_ssl'\nsasl_username = 'u'\nsasl_password_file = 'secret'"
    settings = load(text, {"GRIDVERDICT_SASL_PASSWORD": " hunter2"})
    assert (settings.sasl_password, settings.sasl_password_file) == (" hunter2", None)
    assert "hunter2" not in repr(settings)


def test_grids_come_from_each_source(load, tmp_path):
    text = "[grids]\nnorth = 'cases/north.m'\nsouth = 'case118'"
    assert load(text).grids == {"north": str(tmp_path / "cases/north.m"), "south": "case118"}
    assert load(text, {"GRIDVERDICT_GRIDS": "a=case9, b=x.m"}).grids == {"a": "case9", "b": "x.m"}
    assert load(text, grids=["Zürich=a=b,c.m"]).grids == {"Zürich": "a=b,c.m"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_file_saved_on_windows_reads_the_same(load, encoding):
    settings = load("workers = 2\r\n[grids]\r\n'Zürich' = 'case9'\r\n", encoding=encoding)
    assert settings == Settings(workers=2, grids={"Zürich": "case9"})


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("bootstrap_server = 'k:1'", "unknown setting 'bootstrap_server'; did you mean 'bootstrap_servers'"),
        ("workers = 0", "workers: cannot use 0: expected a whole number >= 1"),
        ("event_seconds = nan", "event_seconds: cannot use nan"),
        ("norm = 'l3'", "'l3' is not one of l1, l2, linf"),
        ("workers = ", "not valid TOML"),
        ("[grids]\n'<b>x</b>' = 'case9'", "cannot name a grid"),
        ("[grids]\na = 'case9'\nworkers = 2", "Settings go above"),
        ("[grids]\na = 'case9'\nlog_level = 'debug'", "move 'log_level' above"),
        ("grids = ['case9']", "not NAME=CASE"),
        ("grids = ['a=case9', 'a=case14']", "given twice"),
        ("bootstrap_servers = 'kafka://k:9092'", "not plain HOST:PORT"),
        ("bootstrap_servers = 'k:99999'", "not plain HOST:PORT"),
        ("topic_prefix = 'a b'", "topic_prefix"),
        ("tls_ca_file = 'ca.pem'", "security_protocol is PLAINTEXT"),
        ("security_protocol = 'SASL_SSL'", "needs sasl_username"),
    ],
)
def test_mistake_is_named(load, text, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        load(text)


@pytest.mark.parametrize(
    "text",
    [
        "sasl_mechanism = '{}'",
        "workers = '{}'",
        "objective = '{}'",
        "fast_path = '{}'",
        "sasl_username = ['{}']",
        "grids = '{}'",
        "[grids]\nnorth = 'case9'\npassword = '{}'",
    ],
)
def test_secret_in_the_wrong_setting_is_not_echoed(load, text):
    with pytest.raises(InputError) as caught:
        load(text.format("correct-horse"))
    assert "horse" not in str(caught.value)


def test_case_that_is_a_folder_is_found_beside_the_settings_file(load, tmp_path):
    (tmp_path / "cgmes").mkdir()
    (tmp_path / "paper").mkdir()
    settings = load("policy = 'paper'\n[grids]\nnorth = 'cgmes'\nsouth = 'models/south'")
    assert settings.grids == {"north": str(tmp_path / "cgmes"), "south": str(tmp_path / "models/south")}
    assert settings.policy == "paper"


def test_misspelt_variable_is_a_warning_and_those_of_kubernetes_are_ignored(load):
    warnings = []
    variables = {
        "GRIDVERDICT_WORKER": "2",
        "GRIDVERDICT_SERVICE_HOST": "127.0.0.1",
        "GRIDVERDICT_PORT_9464_TCP_PORT": "9464",
        "GRIDVERDICT_METRICS_PORT": "tcp://127.0.0.1:9464",
    }
    assert load(variables=variables, warn=warnings.append) == Settings()
    assert warnings == ["GRIDVERDICT_WORKER is no setting; did you mean 'GRIDVERDICT_WORKERS'?"]


def test_docs_list_every_setting_and_their_example_loads(load):
    page = (DOCS / "settings.md").read_text()
    listed = set(re.findall(r"^\| `([a-z_]+)` \|", page, re.MULTILINE))
    of_clusters = set(re.findall(r"`([a-z_]+)`", "".join(path.read_text() for path in DOCS.glob("clusters.md"))))
    assert listed <= set(Settings.__struct_fields__) <= listed | of_clusters
    assert set(load(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1]).grids) == {"north", "south"}
