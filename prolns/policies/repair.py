"""The policy as a repair operator of the LNS: it places the removed operations, while the others keep their order."""

from dataclasses import dataclass, field

import torch
from torch import Tensor

from prolns.lns.state import State
from prolns.policies.decoding import Decoder, Episodes
from prolns.problem.plan import Plan
from prolns.rl.policy import Policy
from prolns.rl.ppo import sample


@dataclass
class PolicyRepair:
    """A repair takes a pass of the network for each operation of the shop, so it is slow."""

    policy: Policy
    decoder: Decoder | None = field(default=None, init=False)  # holds the shop's tables from one round to the next

    @torch.no_grad()
    def __call__(self, state: State, removed: Tensor, generator: torch.Generator) -> Plan:
        shop = state.shop
        decoder = self.decoder = self.decoder or Decoder(self.policy, shop[None])
        n = shop.n_operations
        turn = state.plan.order[0].argsort()  # [N] each operation's place in the old order

        def step(episodes: Episodes, t: Tensor) -> Episodes:
            due_now = turn.where(~episodes.state.placed, n).argmin(1, keepdim=True)  # [count, 1] next in the old order
            observation, log_probs = decoder.observe(episodes)
            operation = episodes.state.next_operation.gather(1, observation.job).clamp(max=n - 1)  # [count, A]
            is_old_move = (operation == due_now) & (observation.machine == state.machine[operation])
            is_allowed = observation.mask & (removed.gather(1, operation) | is_old_move)
            job, machine = observation.move(sample(log_probs.masked_fill(~is_allowed, -1e9).log_softmax(1), generator))

            # A policy's shortlist may lack the move that goes on in the old order. Then that move is made.
            can_choose = (is_allowed & (operation == due_now)).any(1)
            job = job.where(can_choose, shop.job[due_now[:, 0]])
            machine = machine.where(can_choose, state.machine[due_now[:, 0]])
            return decoder.extend(episodes, job, machine, log_probs.amax(1), t)

        episodes = decoder.run(Episodes.begin(decoder.shops, len(removed)), step, state.stop)
        if episodes.order.shape[1] < n:  # the limit cut the repair short
            return Plan(*(table.expand_as(removed) for table in state.plan))
        return episodes.plan()
