"""What a prover remembers from one event to the next. Switching voids a proof, so it is kept by topology."""

from copy import copy
from dataclasses import dataclass, field, replace

from gridverdict.models.acopf.instance import Instance
from gridverdict.models.certify.infeasibility.farkas import Allowance
from gridverdict.models.certify.infeasibility.multipliers import Multipliers
from gridverdict.models.certify.infeasibility.network_form import NetworkForm, topology
from gridverdict.models.proving.attempts import Attempts
from gridverdict.models.proving.multipliers import repair
from gridverdict.models.proving.store import Store
from gridverdict.models.proving.tightening.chains import Chain

TOPOLOGIES = 64  # enough for the outages whose cures a contingency study asks for again and again


@dataclass
class Memory:
    """All that holds for one topology only."""

    store: Store = field(default_factory=Store)
    attempts: Attempts = field(default_factory=Attempts)
    inherited: Multipliers | None = None  # the last proof before the switching, which can often be repaired
    identity: object = field(default_factory=object)  # shared with its forks
    chains: dict[bool, Chain] = field(default_factory=dict)  # for a surplus, and for all else
    extensions: Attempts = field(default_factory=Attempts)  # the searches for more steps that failed,
    tails: Attempts = field(default_factory=Attempts)  # and those for a new tail to the present chains

    def fork(self) -> "Memory":
        return replace(
            self,
            store=self.store.fork(),
            attempts=self.attempts.fork(),
            extensions=self.extensions.fork(),
            tails=self.tails.fork(),
        )

    def keep_chain(self, surplus: bool, chain: Chain) -> None:
        if surplus in self.chains and self.chains[surplus].name != chain.name:
            self.tails = Attempts()
        self.chains = {**self.chains, surplus: chain}

    def take_inherited(self) -> Multipliers | None:
        """They are worth one try only."""
        inherited = self.inherited
        self.inherited = None
        return inherited

    def offer(self, form: NetworkForm, instance: Instance, allowance: Allowance, multipliers: Multipliers) -> float:
        """Keep any multipliers that can be made into a better proof than those in store. Returns their bound."""
        farkas = repair(form, instance, allowance, multipliers)
        if farkas is None:
            return 0.0
        bound = farkas.least_slack(instance.scenario, allowance, margins=2)
        if bound > self.store.best(instance.scenario, allowance).lower:
            self.store.add(farkas, instance.scenario, allowance)
        return bound


class Memories:
    """The memories of the topologies that were seen last."""

    def __init__(self) -> None:
        self._by_topology: dict[bytes, Memory] = {}  # the one in use comes last
        self._allowance: Allowance | None = None
        self._own: set[bytes] = set()  # the others may be shared with a fork, and are copied before use

    def fork(self) -> "Memories":
        fork = copy(self)
        fork._by_topology = dict(self._by_topology)
        fork._own = set()
        self._own = set()
        return fork

    def turn_to(self, instance: Instance) -> tuple[Memory, Allowance]:
        """The memory of the instance's topology, and what its limits allow."""
        memories = self._by_topology
        current = next(reversed(memories.values()), None)
        if current and self._allowance and self._allowance.limits is instance.scenario.limits:
            return self._owned(next(reversed(memories))), self._allowance
        self._allowance = Allowance(instance)
        key = topology(instance.islands)
        latest = current.store.latest if current else None
        inherited = latest.farkas.multipliers if latest else None
        memories[key] = memories.pop(key) if key in memories else Memory(inherited=inherited)
        if len(memories) > TOPOLOGIES:
            del memories[next(iter(memories))]
        return self._owned(key), self._allowance

    def find(self, identity: object) -> Memory | None:
        """None if that memory has since made room for another."""
        key = next((key for key, memory in self._by_topology.items() if memory.identity is identity), None)
        return None if key is None else self._owned(key)

    def _owned(self, key: bytes) -> Memory:
        if key not in self._own:
            self._own.add(key)
            self._by_topology[key] = self._by_topology[key].fork()
        return self._by_topology[key]
