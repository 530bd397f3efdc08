"""How grids share partitions and workers."""

import asyncio

import pytest
from aiokafka.partitioner import DefaultPartitioner

from gridverdict.stream.config.cases import Case
from gridverdict.stream.config.settings import Settings
from gridverdict.stream.kafka.topics import partitions_to_separate
from gridverdict.stream.service.monitoring.metrics import Metrics
from gridverdict.stream.service.workers.handoff import Record, Start, frame
from gridverdict.stream.service.workers.pool import Pool, time_limit


@pytest.mark.parametrize("grids", [["a"], ["a", "b"], [f"g{number}" for number in range(10)]])
def test_new_loads_topic_gives_each_grid_a_partition_to_itself(grids):
    partitions = list(range(partitions_to_separate(grids)))
    assert len({DefaultPartitioner()(grid.encode(), partitions, partitions) for grid in grids}) == len(grids)


def test_new_loads_topic_has_no_more_partitions_than_it_can_use():
    assert partitions_to_separate([]) == partitions_to_separate(["a"]) == 1
    assert partitions_to_separate([str(number) for number in range(200)]) == 200


@pytest.mark.parametrize(("buses", "first_solve_seconds"), [(118, 3.0), (1354, 11.6), (2869, 33.2), (9241, 243.2)])
def test_default_time_limit_leaves_a_first_solve_ten_times_what_it_needs(buses, first_solve_seconds):
    assert time_limit(Settings(), buses) > 10 * first_solve_seconds
    assert time_limit(Settings(event_seconds=20), buses) == 20


def test_worker_whose_events_went_to_another_replica_has_not_overrun():
    async def main():
        pool = Pool(Settings(event_seconds=0.01), {"a": Case("x", 1, b"")}, Metrics({"a": "x"}))
        job = pool.open("a", "loads", Start())
        link = asyncio.StreamReader()
        pool.feed("a", job, [Record(0, 0, 0, None, b"{}")])
        waiting = asyncio.create_task(pool._supervisors[0]._next_reply(link))
        await asyncio.sleep(0)
        pool.close("a", job)
        await asyncio.sleep(0.03)
        link.feed_data(frame("a later reply"))
        return await waiting

    assert asyncio.run(main()) == "a later reply"
