"""A long stream over ten grids and two replicas, with faults at random.

python -m benchmarks.soak [--events N] [--rate EVENTS_A_SECOND] [--seed N]

Workers, a replica and the broker are killed. That replica also restarts with edited cases, so that grids move between
two versions, and the loads topic is deleted and made again. The other replica and its workers are never killed, so that
their memory shows any growth. Exit 1 on a lost event, a verdict for a wrong state or out of order, a caveat, or growth.
Linux only.
"""

import argparse
import contextlib
import importlib
import itertools
import json
import os
import random
import signal
import sys
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

import msgspec
from scipy.io import savemat

from gridverdict.models.readers.case import read_case
from testbed.broker import ApacheKafka
from testbed.deployment import REAL, Deployment, Service, wait_for

CASES = 2 * ("case9", "case14", "case24_ieee_rts", "case39", "case57")
SECONDS_BETWEEN_FAULTS = (5.0, 20.0)
FAULTS = ("case edit", "new topic", "worker", "replica", "broker")  # each round has them all, in a random order
CHECKPOINT_SECONDS = 2
SILENCE_SECONDS = 180.0  # without a new verdict for so long, the rest count as lost
ALLOWED_GROWTH = 0.05  # over the second half


class Seen(msgspec.Struct):
    grid: str
    event_id: str
    verdict: str
    load_mw: float
    caveats: list[str]


class Ledger:
    """One grid: each event sets one bus, so the total load after it depends on all that came before."""

    def __init__(self, name: str, case: str, chance: random.Random) -> None:
        grid = read_case(case)
        self.name = name
        self._chance = chance
        loads = zip(grid.buses.number.tolist(), (grid.scenario.p_load * grid.base_mva).tolist(), strict=True)
        self._own = {bus: p_mw for bus, p_mw in loads if p_mw}
        self._loads = dict(self._own)
        self.totals: list[float] = []
        self.answered: set[int] = set()

    def next_event(self) -> bytes:
        number = len(self.totals)
        buses = list(self._own)
        bus = buses[0] if number == 0 else self._chance.choice(buses[1:])  # only the state topic remembers the first
        self._loads[bus] = round(self._own[bus] * self._chance.uniform(0.95, 0.99), 4)
        self.totals.append(sum(self._loads.values()))
        event = {"id": number, "time": 1_600_000_000 + number, "loads": [{"bus": bus, "p_mw": self._loads[bus]}]}
        return json.dumps(event).encode()

    def check(self, verdict: Seen, tally: Counter) -> None:
        number = int(verdict.event_id)
        tally["for a wrong state"] += abs(verdict.load_mw - self.totals[number]) > 1e-6
        tally["with a caveat"] += bool(verdict.caveats)
        if number in self.answered:
            tally["repeated"] += 1
        else:
            tally["out of order"] += number != len(self.answered)
            tally[verdict.verdict] += 1
            self.answered.add(number)


def write_cases(folder: Path, edition: int) -> list[str]:
    """The flags for every grid's case, with fuel a little dearer in each edition."""
    flags = []
    for number, name in enumerate(CASES):
        case = getattr(importlib.import_module(f"pypower.{name}"), name)()
        case["gencost"][0, -2] += edition
        path = folder / f"grid{number}-{edition}.mat"
        savemat(path, {"mpc": case})
        flags.append(f"--grid=grid{number}={path}")
    return flags


class Saboteur(threading.Thread):
    def __init__(self, kafka: ApacheKafka, deployment: Deployment, flags: list, chance: random.Random) -> None:
        super().__init__(daemon=True)
        self.faults: Counter[str] = Counter()
        self.enough = threading.Event()
        self.dismissed = threading.Event()
        self.wants_new_topic = threading.Event()  # the feed has to pause for that, so it does the work
        self._kafka = kafka
        self._deployment = deployment
        self._flags = flags
        self._chance = chance

    def run(self) -> None:
        victim = self._serve()
        rounds = (self._chance.sample(FAULTS, len(FAULTS)) for _ in itertools.count())
        for fault in itertools.chain.from_iterable(rounds):
            while self.wants_new_topic.is_set() and not self.enough.wait(0.1):
                continue
            if self.enough.wait(self._chance.uniform(*SECONDS_BETWEEN_FAULTS)):
                break
            if fault == "broker":
                self._kafka.kill()
                self._kafka.start()
            elif fault == "new topic":
                self.wants_new_topic.set()
                continue
            elif fault == "worker":
                with contextlib.suppress(ProcessLookupError):
                    os.kill(self._chance.choice(wait_for(victim.worker_pids, "a worker")), signal.SIGKILL)
            else:
                (victim.kill if fault == "replica" else victim.stop)()
            self.faults[fault] += 1
            if fault in ("replica", "case edit"):
                victim = self._serve()
        self.dismissed.wait()  # the processes that this thread started end with it

    def _serve(self) -> Service:
        cases = write_cases(self._deployment.folder, self.faults["case edit"])
        return self._deployment.serve(*cases, *self._flags, program=REAL)


def replace_topic(deployment: Deployment) -> None:
    """Events that are deleted unread are lost by nature, so this comes once all are committed by a steady group."""

    def is_settled() -> bool:
        running = [service for service in deployment.services if service.process.poll() is None]
        if any(service.get("/readyz")[0] != 200 for service in running):
            return False
        partitions = sorted(partition for service in running for partition in service.partitions())
        return partitions == list(range(len(CASES))) and all(each.metric("consumer_lag") == 0 for each in running)

    time.sleep(2 * CHECKPOINT_SECONDS)
    wait_for(is_settled, "the replicas to settle")
    deployment.delete("loads")
    deployment.create("loads", len(CASES))


def resident_mb(pids: list[int]) -> float:
    pages = sum(int(Path(f"/proc/{pid}/statm").read_text().split()[1]) for pid in pids)
    return pages * os.sysconf("SC_PAGE_SIZE") / 2**20


def soak(kafka: ApacheKafka, deployment: Deployment, count: int, rate: float, seed: int) -> bool:
    ledgers = [Ledger(f"grid{number}", case, random.Random(f"{seed}/{number}")) for number, case in enumerate(CASES)]
    by_name = {ledger.name: ledger for ledger in ledgers}
    flags = ["--workers", "2", "--checkpoint-seconds", str(CHECKPOINT_SECONDS), "--session-seconds", "6"]
    flags += ["--partitions", str(len(CASES))]  # so that some grids share one
    survivor = deployment.serve(*write_cases(deployment.folder, 0), *flags, program=REAL).wait_until_ready()
    processes = {"main process": [survivor.process.pid], "its two workers": survivor.worker_pids()}
    saboteur = Saboteur(kafka, deployment, flags, random.Random(seed))
    saboteur.start()

    producer = deployment.producer(partitioner="murmur2_random")
    reader = deployment.reader("verdicts")
    tally = Counter(dict.fromkeys(("for a wrong state", "out of order", "with a caveat", "repeated"), 0))
    memory: dict[str, list[float]] = {name: [] for name in processes}
    sent = answered = 0
    began = progressed = fed_from = time.monotonic()
    while answered < count and time.monotonic() - progressed < SILENCE_SECONDS:
        is_paused = saboteur.wants_new_topic.is_set() and sent < count
        if is_paused and answered == sent:
            producer.flush()
            replace_topic(deployment)
            producer = deployment.producer(partitioner="murmur2_random")
            saboteur.faults["new topic"] += 1
            saboteur.wants_new_topic.clear()
            progressed = time.monotonic()
            fed_from = progressed - sent / rate
        while not is_paused and sent < min(count, rate * (time.monotonic() - fed_from), answered + 50_000):
            ledger = ledgers[sent % len(ledgers)]
            producer.produce(deployment.topic("loads"), ledger.next_event(), ledger.name)
            sent += 1
        if sent == count:
            saboteur.enough.set()
        producer.poll(0)
        for record in reader.poll():
            verdict = msgspec.json.decode(record.value(), type=Seen)
            by_name[verdict.grid].check(verdict, tally)
        if (now_answered := sum(len(ledger.answered) for ledger in ledgers)) > answered:
            answered = now_answered
            progressed = time.monotonic()
        for name, pids in processes.items():
            memory[name] += [resident_mb(pids) for _ in range(10 * answered // count - len(memory[name]))]
    saboteur.enough.set()
    saboteur.dismissed.set()
    saboteur.join()

    print(f"{count:,} events over {len(ledgers)} grids in {time.monotonic() - began:.0f} s")
    print("faults:", ", ".join(f"{fault} {times} times" for fault, times in sorted(saboteur.faults.items())))
    print(f"verdicts: {count - answered:,} lost,", ", ".join(f"{number:,} {what}" for what, number in tally.items()))
    for name, samples in memory.items():
        print(f"MB in the surviving replica at each tenth, {name}:", *(f"{each:.0f}" for each in samples))
    if answered < count or tally["for a wrong state"] or tally["out of order"] or tally["with a caveat"]:
        return False
    return all(samples[-1] <= (1 + ALLOWED_GROWTH) * max(samples[:5]) for samples in memory.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=100_000)
    parser.add_argument("--rate", type=float, default=300.0)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, ApacheKafka(folder) as kafka:  # noqa: SIM117
        with Deployment(kafka.address, folder) as deployment:
            passed = soak(kafka, deployment, arguments.events, arguments.rate, arguments.seed)
    sys.exit(0 if passed else 1)


if __name__ == "__main__":
    main()
