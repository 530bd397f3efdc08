"""A long stream over ten grids and two replicas, while workers, a replica and the broker are killed at random.

python -m benchmarks.soak [--events N] [--rate EVENTS_A_SECOND] [--seed N]

One replica and its workers are never killed, so that their memory shows any growth. Exit 1 on a lost event, a verdict
for a wrong state or out of order, or growth. Linux only.
"""

import argparse
import contextlib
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

from gridverdict.models.readers.case import read_case
from testbed.broker import ApacheKafka
from testbed.deployment import REAL, Deployment

CASES = 2 * ("case9", "case14", "case24_ieee_rts", "case39", "case57")
SECONDS_BETWEEN_KILLS = (5.0, 20.0)
SILENCE_SECONDS = 180.0  # without a new verdict for so long, the rest count as lost
ALLOWED_GROWTH = 0.05  # over the second half


class Seen(msgspec.Struct):
    grid: str
    event_id: str
    verdict: str
    load_mw: float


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
        if number in self.answered:
            tally["repeated"] += 1
        else:
            tally["out of order"] += number != len(self.answered)
            tally[verdict.verdict] += 1
            self.answered.add(number)


class Saboteur(threading.Thread):
    def __init__(self, kafka: ApacheKafka, deployment: Deployment, flags: list, chance: random.Random) -> None:
        super().__init__(daemon=True)
        self.kills: Counter[str] = Counter()
        self.enough = threading.Event()
        self.dismissed = threading.Event()
        self._kafka = kafka
        self._chance = chance
        self._serve = lambda: deployment.serve(*flags, program=REAL)

    def run(self) -> None:
        victim = self._serve()
        while not self.enough.wait(self._chance.uniform(*SECONDS_BETWEEN_KILLS)):
            (target,) = self._chance.choices(("worker", "replica", "broker"), (3, 3, 1))
            if target == "broker":
                self._kafka.kill()
                self._kafka.start()
            elif target == "replica":
                victim.kill()
                victim = self._serve()
            elif workers := victim.worker_pids():
                with contextlib.suppress(ProcessLookupError):
                    os.kill(self._chance.choice(workers), signal.SIGKILL)
            else:
                continue
            self.kills[target] += 1
        self.dismissed.wait()  # the processes that this thread started end with it


def resident_mb(pids: list[int]) -> float:
    pages = sum(int(Path(f"/proc/{pid}/statm").read_text().split()[1]) for pid in pids)
    return pages * os.sysconf("SC_PAGE_SIZE") / 2**20


def soak(kafka: ApacheKafka, deployment: Deployment, count: int, rate: float, seed: int) -> bool:
    ledgers = [Ledger(f"grid{number}", case, random.Random(f"{seed}/{number}")) for number, case in enumerate(CASES)]
    by_name = {ledger.name: ledger for ledger in ledgers}
    flags = [f"--grid={ledger.name}={case}" for ledger, case in zip(ledgers, CASES, strict=True)]
    flags += ["--workers", "2", "--checkpoint-seconds", "2", "--session-seconds", "6"]
    flags += ["--partitions", str(len(CASES))]  # so that some grids share one
    survivor = deployment.serve(*flags, program=REAL).wait_until_ready()
    processes = {"main process": [survivor.process.pid], "its two workers": survivor.worker_pids()}
    saboteur = Saboteur(kafka, deployment, flags, random.Random(seed))
    saboteur.start()

    producer = deployment.producer(partitioner="murmur2_random")
    reader = deployment.reader("verdicts")
    tally = Counter(dict.fromkeys(("for a wrong state", "out of order", "repeated"), 0))
    memory: dict[str, list[float]] = {name: [] for name in processes}
    sent = answered = 0
    began = progressed = time.monotonic()
    while answered < count and time.monotonic() - progressed < SILENCE_SECONDS:
        while sent < min(count, rate * (time.monotonic() - began), answered + 50_000):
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
    print("killed:", ", ".join(f"{target} {times} times" for target, times in sorted(saboteur.kills.items())))
    print(f"verdicts: {count - answered:,} lost,", ", ".join(f"{number:,} {what}" for what, number in tally.items()))
    for name, samples in memory.items():
        print(f"MB in the surviving replica at each tenth, {name}:", *(f"{each:.0f}" for each in samples))
    if answered < count or tally["for a wrong state"] or tally["out of order"]:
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
