"""TorchRL's PPO on the batched Gymnasium environment: a bidder learns to shade its bid.

A truthful bidder earns exactly 0 in a first-price auction, so all utility is gain.
"""

import gymnasium
import torch
from tensordict.nn import NormalParamExtractor, TensorDictModule
from torchrl.envs import ExplorationType, GymWrapper, set_exploration_type
from torchrl.modules import MLP, ProbabilisticActor, TanhNormal, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

torch.manual_seed(0)
env = GymWrapper(
    gymnasium.make_vec(
        "vim_env:vim_env/Bidder-v0",
        num_envs=256,
        scenario="duel",
        mechanism="first-price",
        autoreset_mode="SameStep",
    )
)
env.set_seed(0)

size = env.observation_spec["observation"].shape[-1]
network = torch.nn.Sequential(MLP(size, 4, num_cells=[64, 64]), NormalParamExtractor())
actor = ProbabilisticActor(
    TensorDictModule(network, ["observation"], ["loc", "scale"]),
    in_keys=["loc", "scale"],
    distribution_class=TanhNormal,
    return_log_prob=True,
)
critic = ValueOperator(MLP(size, 1, num_cells=[64, 64]), in_keys=["observation"])
advantage = GAE(gamma=1.0, lmbda=0.7, value_network=critic)
loss = ClipPPOLoss(actor, critic, entropy_bonus=False, normalize_advantage=True)
optimiser = torch.optim.Adam(loss.parameters(), lr=2e-3)

for _ in range(30):
    with torch.no_grad():
        samples = advantage(env.rollout(32, actor, break_when_any_done=False)).reshape(-1)
    for rows in torch.randperm(len(samples)).split(1024) * 2:
        terms = loss(samples[rows])
        optimiser.zero_grad()
        (terms["loss_objective"] + terms["loss_critic"]).backward()
        optimiser.step()

with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
    test = env.rollout(440, actor, break_when_any_done=False)["next"]
gain = test["reward"].sum() / test["done"].sum()
print(f"gain over truth: {gain:.3f}")
