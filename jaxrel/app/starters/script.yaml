# This kind runs Python code: run only scripts that you trust.
kind: script
title: Mission reliability of a pump
inputs: {shape: 1.7, scale: 1000.0, missions: [100, 250, 500]}
seed: 0
# For anything longer, move the code to a file and replace `code` by `script: mission.py`.
code: |
  import jax.numpy as jnp
  from jaxrel import Weibull
  from jaxrel.app import Output

  def run(shape, scale, missions):
      law = Weibull(shape=shape, scale=scale)
      reliability = law.sf(jnp.array(missions, float))
      return Output(
          values={"mean": law.mean(), "reliability": reliability},
          tables={"missions": {"hours": missions, "reliability": reliability}},
      )
