"""Record the installed release in a new folder: `python -m tests.released.record tests/released/VERSION`.

Run it once for a release, with that release's Python. A recording is never made again to let a test pass.
"""

import json
import sys
import tempfile
from pathlib import Path

import msgspec

from tests.released import interface, service
from tests.released.interface import CASES, EXAMPLES, run

BUILT_IN = (
    *("case6ww", "case9", "case9Q", "case14", "case24_ieee_rts", "case30", "case30Q", "case30pwl", "case39"),
    *("case57", "case118", "case300", "case9-P70", "case14-P70", "case14-V40", "case14-Q80", "case118-P60"),
)
# Each recorded file of verdicts: its case, its events, and the flags that it was made with.
REPLAYS = {
    "example": (EXAMPLES / "grid.m", EXAMPLES / "loads.csv", "--policy", EXAMPLES / "policy.toml"),
    "l2": ("case9", EXAMPLES / "case9.jsonl", "--norm", "l2"),
    "paper": ("case9", EXAMPLES / "case9.jsonl", "--norm", "linf", "--policy", "paper"),
}


def case_sources(names):
    return {name: CASES / name if "." in name else name for name in names}


def state_records(scratch):
    """The state topic after a clean stop, as compaction would leave it."""
    with service.deployment(scratch) as kafka:
        running = service.serve(kafka, *service.GRIDS)
        service.answer(kafka, service.BEFORE, second=0)
        assert running.stop() == 0
        latest = {record.key(): record for record in kafka.reader("state").poll(seconds=3)}
        return [(record.partition(), key, record.value()) for key, record in latest.items()]


def record(folder, scratch):
    def save(name, value):
        (folder / name).write_text(json.dumps(value, indent=1) + "\n")

    folder.mkdir()
    statements = {name: sorted(set(part())) for name, part in interface.PARTS.items()}
    for name, arguments in REPLAYS.items():
        (folder / f"{name}.jsonl").write_text(run("replay", *arguments))
    state = state_records(scratch)
    (folder / "state.msgpack").write_bytes(msgspec.msgpack.encode(state))
    with service.deployment(scratch) as kafka:
        running, verdicts = service.resume(kafka, state)
        (folder / "resumed.json").write_text(json.dumps(verdicts) + "\n")
        statements["service"] = sorted(set(service.interface(kafka, running)))
    save("interface.json", statements)
    with service.deployment(scratch) as kafka:
        names = (*BUILT_IN, *sorted(path.name for path in CASES.iterdir()))
        save("fingerprints.json", service.fingerprints(kafka, case_sources(names)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        record(Path(sys.argv[1]), scratch)
