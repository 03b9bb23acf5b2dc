kind: script
inputs: {size: 2}
code: |
  from jaxrel.app import Output

  def run(size):
      return Output(
          values={"size": size, "edges": [1.5, float("inf"), float("-inf"), float("nan")]},
          tables={"Débit": {"site": ["Köln", "007"], "flow": [0.1, None], "open": [True, False]}},
          notes=["Flows are per hour."],
      )
