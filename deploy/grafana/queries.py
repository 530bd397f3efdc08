"""The PromQL that many panels share."""

GRID = 'grid="$grid"'
MW = "suffix: MW"  # Grafana's own unit would turn 3,400 MW into 3.4 GW
OLD_SECONDS = 20 * 60  # as in the alert rules and on the status page

# The replica with the newest verdict, since one that has lost the grid may still show it.
OWNER = f"topk by (grid) (1, gridverdict_last_verdict_timestamp_seconds{{{GRID}}})"

# Its own address, unless its target has a `status_page` label with another.
STATUS_PAGE = (
    f'label_replace(label_replace({OWNER}, "url", "http://$1", "instance", "(.+)"), '
    '"url", "$1", "status_page", "(.+?)/?")'
)


def latest(name: str, match: str = "", by: str = "grid") -> str:
    return f"max by ({by}) (gridverdict_{name}{{{', '.join(filter(None, (GRID, match)))}}} and on (instance) {OWNER})"


def age(name: str) -> str:
    return f"time() - {latest(name)}"
