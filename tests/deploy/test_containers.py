"""No container runs here. These check the files' formats, and that what they name is really there."""

import json
import os
import re
import shutil
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path, PurePosixPath

import kubernetes_validate
import pytest
import typer
from dockerfile_parse import DockerfileParser

from gridverdict.stream.cli import app
from gridverdict.stream.cli.demo import feed
from gridverdict.stream.config.cases import read_cases
from gridverdict.stream.config.settings import Settings
from gridverdict.stream.config.sources import FIELDS, build_settings, gather
from tests.support.files import DEPLOY, ROOT, load
from tests.support.servers import ENVIRONMENT

PORT = Settings().metrics_port
SERVICES = load("compose.yaml")["services"]
KUSTOMIZATION = load("kubernetes/kustomization.yaml")
MANIFESTS = {each["kind"]: each for each in (load(f"kubernetes/{name}") for name in KUSTOMIZATION["resources"])}
TEMPLATE = MANIFESTS["Deployment"]["spec"]["template"]
(CONTAINER,) = TEMPLATE["spec"]["containers"]

with (DEPLOY / "Dockerfile").open("rb") as file:
    _parser = DockerfileParser(fileobj=file)
    STEPS = [(step["instruction"], step["value"]) for step in _parser.structure]
    IMAGE_VARIABLES = dict(_parser.envs)
    BASES = _parser.parent_images
LAST = dict(STEPS)


def settings_of(arguments, variables, mounts=None):
    """What our own command line and settings make of a container's arguments and variables."""
    command = typer.main.get_command(app).commands[arguments[0]]
    flags = command.make_context(arguments[0], list(arguments[1:])).params
    config = flags.get("config") and mounts[flags["config"]]
    given = {name: value for name, value in flags.items() if name in FIELDS and value not in ([], ())}
    return build_settings(gather(given, config, IMAGE_VARIABLES | variables, warn=pytest.fail))


def mounted(service, path):
    """The file of the repository that a Compose service sees at this path."""
    for source, target, *_ in (volume.split(":") for volume in SERVICES[service]["volumes"]):
        if source.startswith(".") and PurePosixPath(path).is_relative_to(target):
            return DEPLOY / source / PurePosixPath(path).relative_to(target)
    raise AssertionError(f"nothing is mounted at {path}")


def test_the_image_copies_only_what_exists_and_dockerignore_lets_through():
    allowed = {line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line.startswith("!")}
    copies = [value.split() for step, value in STEPS if step == "COPY" and not value.startswith("--from")]
    assert {source for copy in copies for source in copy[:-1]} == allowed
    assert all((ROOT / source).exists() for source in allowed)
    (target,) = (copy[-1] for copy in copies if copy[0] == "deploy/image")
    scripts = {name for _, value in STEPS for name in re.findall(rf"{target}/([\w.]+)", value)}
    assert scripts == {path.name for path in (DEPLOY / "image").glob("*.*")}


def test_the_image_serves_on_the_port_it_exposes_as_the_user_that_kubernetes_expects():
    settings = settings_of(json.loads(LAST["CMD"]), {})
    assert (settings.metrics_host, settings.metrics_port) == ("0.0.0.0", int(LAST["EXPOSE"]))
    user = TEMPLATE["spec"]["securityContext"]
    assert LAST["USER"] == f"{user['runAsUser']}:{user['runAsGroup']}" and user["runAsUser"] > 0


def test_every_image_has_a_full_version():
    for image in [*BASES, CONTAINER["image"], *(each["image"] for each in SERVICES.values() if "image" in each)]:
        assert re.search(r":v?\d+\.\d+\.\d+", image), image


@pytest.mark.parametrize(("status", "code"), [(200, 0), (503, 1), (None, 1)])
def test_the_health_check_passes_only_if_healthz_does(status, code):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if status:  # or else hang up
                self.send_response(status if self.path == "/healthz" else 404)
                self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        variables = {"GRIDVERDICT_METRICS_PORT": str(server.server_port)}
        done = subprocess.run([sys.executable, DEPLOY / "image" / "healthcheck.py"], env=variables, capture_output=True)
    assert done.returncode == code and b"Traceback" not in done.stderr


@pytest.fixture
def image(tmp_path):
    """Runs a copy of the image's scripts, with `gridverdict` as the given shell code."""
    folder = shutil.copytree(DEPLOY / "image", tmp_path / "image")

    def run(script, program, *arguments, temporary=tmp_path):
        (tmp_path / "gridverdict").write_text(f"#!/bin/sh\n{program}\n")
        (tmp_path / "gridverdict").chmod(0o755)
        variables = {"PATH": f"{tmp_path}{os.pathsep}{ENVIRONMENT['PATH']}", "TMPDIR": str(temporary)}
        return subprocess.run(["sh", folder / script, *arguments], env=variables, capture_output=True, text=True)

    return run


def test_a_container_starts_from_a_writable_copy_of_what_the_build_compiled(image, tmp_path):
    # The real commands, but with the usual cache, since filling a new one takes most of a minute.
    real = f"env -u NUMBA_CACHE_DIR -u NUMBA_CPU_NAME -u NUMBA_CPU_FEATURES '{Path(sys.executable).parent}/gridverdict'"
    save = 'mkdir -p "$NUMBA_CACHE_DIR" && echo "$NUMBA_CPU_NAME" > "$NUMBA_CACHE_DIR/cpu"'
    built = image("compile.sh", f'{save} && exec {real} "$@"')
    assert built.returncode == 0, built.stderr

    check = '[ "$(cat "$NUMBA_CACHE_DIR/cpu")" = "$NUMBA_CPU_NAME" ] && printf "%s\\n" "$NUMBA_CACHE_DIR" "$@"'
    started = image("entrypoint.sh", check, "serve", "two words")
    assert started.stdout.splitlines() == [str(tmp_path / "numba"), "serve", "two words"]


def test_a_container_with_nowhere_to_write_says_so(image, tmp_path):
    (tmp_path / "file").touch()
    done = image("entrypoint.sh", "exit 0", temporary=tmp_path / "file")
    assert done.returncode == 2 and "needs a writable" in done.stderr


def test_compose_meets_its_specification():
    check = "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", DEPLOY / "compose.yaml"
    done = subprocess.run([sys.executable, *check], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_compose_publishes_on_loopback_only_the_ports_that_the_docs_list():
    ports = [port.split(":") for service in SERVICES.values() for port in service.get("ports", [])]
    assert {address for address, _, _ in ports} == {"127.0.0.1"}
    listed = re.findall(r"127\.0\.0\.1:(\d+)", (ROOT / "docs" / "deploy.md").read_text())
    assert {port for _, port, _ in ports} == set(listed)


def test_compose_serves_the_grid_of_the_feed_through_the_broker_it_starts():
    service, feeder = (settings_of(SERVICES[n]["command"], SERVICES[n]["environment"]) for n in ("gridverdict", "feed"))
    assert service.grids == {feed.GRID: feed.CASE}
    assert (service.bootstrap_servers, service.topic_prefix) == (feeder.bootstrap_servers, feeder.topic_prefix)
    advertised = re.findall(r"://([^,]+)", SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"])
    tutorial = build_settings(gather({}, DEPLOY / "examples" / "gridverdict.toml", {}))
    assert advertised == [tutorial.bootstrap_servers, service.bootstrap_servers]
    assert int(SERVICES["gridverdict"]["stop_grace_period"].removesuffix("s")) > service.stop_seconds
    build = SERVICES["gridverdict"]["build"]
    assert (DEPLOY / build["context"] / build["dockerfile"]).is_file()


def test_compose_connects_grafana_to_prometheus_and_that_to_the_service():
    config = load(mounted("prometheus", SERVICES["prometheus"]["command"][0].removeprefix("--config.file=")))
    published = SERVICES["gridverdict"]["ports"][0].rpartition(":")[0]
    target = {"targets": [f"gridverdict:{PORT}"], "labels": {"status_page": f"http://{published}"}}
    assert config["scrape_configs"][0]["static_configs"] == [target]

    (source,) = load(mounted("grafana", "/etc/grafana/provisioning/datasources/prometheus.yml"))["datasources"]
    assert source["url"] == f"http://prometheus:{SERVICES['prometheus']['ports'][0].rpartition(':')[2]}"
    assert source["jsonData"]["timeInterval"] == config["global"]["scrape_interval"]

    (provider,) = load(mounted("grafana", "/etc/grafana/provisioning/dashboards/gridverdict.yml"))["providers"]
    home = SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert list(mounted("grafana", provider["options"]["path"]).iterdir()) == [mounted("grafana", home)]


@pytest.mark.parametrize("kind", MANIFESTS)
def test_each_manifest_meets_the_kubernetes_schema(kind):
    assert kubernetes_validate.validate(MANIFESTS[kind], "1.31", strict=True) == "1.31"


def test_kustomize_lists_every_manifest_and_each_selects_the_pods():
    files = {path.name for path in (DEPLOY / "kubernetes").glob("*.yaml")}
    assert files == {"kustomization.yaml", *KUSTOMIZATION["resources"]}
    assert KUSTOMIZATION["images"][0]["name"] == CONTAINER["image"].partition(":")[0]
    labels = TEMPLATE["metadata"]["labels"]
    assert MANIFESTS["Service"]["spec"]["selector"] == labels
    for kind in ("Deployment", "PodDisruptionBudget"):
        assert MANIFESTS[kind]["spec"]["selector"]["matchLabels"] == labels


def test_a_pod_reads_its_settings_and_is_probed_and_scraped_where_it_listens():
    (generated,) = KUSTOMIZATION["configMapGenerator"]
    (volume,) = (v["name"] for v in TEMPLATE["spec"]["volumes"] if v.get("configMap") == {"name": generated["name"]})
    folders = {mount["name"]: mount["mountPath"] for mount in CONTAINER["volumeMounts"]}
    mounts = {f"{folders[volume]}/{name}": DEPLOY / "kubernetes" / name for name in generated["files"]}
    settings = settings_of(CONTAINER["args"], {}, mounts)
    assert len(read_cases(settings)) >= MANIFESTS["Deployment"]["spec"]["replicas"] > 1
    assert TEMPLATE["spec"]["terminationGracePeriodSeconds"] > settings.stop_seconds
    assert "/tmp" in folders.values()

    assert CONTAINER["ports"] == [{"name": "metrics", "containerPort": settings.metrics_port}]
    for probe, path in {"startup": "/healthz", "liveness": "/healthz", "readiness": "/readyz"}.items():
        assert CONTAINER[f"{probe}Probe"]["httpGet"] == {"path": path, "port": "metrics"}
    (job,) = load("prometheus/kubernetes.yml")["scrape_configs"]
    (found,) = job["dns_sd_configs"]
    name = f"{MANIFESTS['Service']['metadata']['name']}.{KUSTOMIZATION['namespace']}.svc.cluster.local"
    assert (found["names"], found["port"]) == ([name], settings.metrics_port)


@pytest.mark.parametrize("page", ["deploy.md", "alerts.md", "tutorial.md"])
def test_the_docs_name_only_our_paths_commands_and_flags(page):
    text = (ROOT / "docs" / page).read_text()
    for path in re.findall(r"\b(?:deploy|tests)/[\w./*-]*\w", text):
        assert list(ROOT.glob(path)), path
    commands = typer.main.get_command(app).commands
    for name, rest in re.findall(r"(?:`|^|\| )gridverdict ([a-z]+)([^`\n]*)", text, re.MULTILINE):
        known = {flag for option in commands[name].params for flag in (*option.opts, *option.secondary_opts)}
        assert set(re.findall(r"--[\w-]+", rest)) <= known
