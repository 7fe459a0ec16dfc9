"""A Gymnasium adapter, for learners from other libraries: python examples/gymnasium_env.py

Action `job * machines + machine` puts the job's next operation on that machine. `action_masks` is what sb3-contrib's
`MaskablePPO` asks for. An illegal action changes nothing, and costs a penalty.
"""

import gymnasium
import numpy as np
from gymnasium.utils.env_checker import check_env

import prolns


class ShopEnv(gymnasium.Env):
    def __init__(self, n_jobs=10, n_machines=5):
        self.shops, self.n_machines = f"sd2:{n_jobs}x{n_machines}", n_machines
        self.encoder = prolns.GraphPolicy()  # only for its raw features
        self.action_space = gymnasium.spaces.Discrete(n_jobs * n_machines)
        shapes = {"move": (n_jobs, n_machines), "job": (n_jobs,), "machine": (n_machines,)}
        boxes = {
            kind: gymnasium.spaces.Box(-1e4, 1e4, (*shape, self.encoder.sizes[kind])) for kind, shape in shapes.items()
        }
        self.observation_space = gymnasium.spaces.Dict(boxes)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.env = prolns.Env(prolns.generate(self.shops, 1, int(self.np_random.integers(2**31))), objective="makespan")
        self.tables = self.encoder.prepare(self.env.state.shops)
        return self.observe(), {}

    def step(self, action):
        if not self.action_masks()[action]:
            return self.observe(), -1.0, False, False, {}
        reward = float(self.env.step(*divmod(int(action), self.n_machines)).reward)
        return self.observe(), reward, self.env.done, False, {}

    def observe(self):
        features = self.encoder.observe(self.env.state, self.tables).features
        return {kind: features[kind][0].numpy() for kind in self.observation_space}

    def action_masks(self):
        return self.env.mask.flatten().numpy()


if __name__ == "__main__":
    env = ShopEnv()
    check_env(env, skip_render_check=True)
    env.reset(seed=0)
    makespan, done = 0.0, False
    while not done:
        _, reward, done, _, _ = env.step(env.action_space.sample(env.action_masks().astype(np.int8)))
        makespan -= reward
    print(f"Gymnasium's checker passes; random moves give a makespan of {makespan:.0f}")
