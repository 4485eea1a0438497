"""List the commands."""

import sys

COMMANDS = {
    "qlearning": "the paper's Q-learning scheduler against its baselines",
    "sb3": "train a scheduler with PPO, A2C, SAC, DQN or a method of your own",
    "evolve": "improve the index rule by an evolution strategy",
    "tune": "tune a rule's constants, or train the networks that correct it",
    "evaluate": "compare any agents on the same test episodes",
    "explain": "why each job was missed, and for whom",
    "capacity": "how many XR users a cell can satisfy",
    "suite": "score any agents on the benchmark's tasks",
    "export": "a trained or shipped network as ONNX",
    "figures": "the paper's experiments as pictures and numbers",
    "watch": "a GIF of schedulers side by side",
    "trace": "show how a measured blockage file is read",
    "sweep": "a grid of runs, on this machine or a cluster",
    "bench": "measure the simulator's speed and memory",
}

if __name__ == "__main__":
    for name, purpose in COMMANDS.items():
        print(f"python -m train.{name:<10} {purpose}")
    print("\nEach takes --help.")
    if words := [word for word in sys.argv[1:] if word not in ("-h", "--help")]:
        print(f"error: unexpected {words[0]!r}; a command follows a dot, as in train.qlearning", file=sys.stderr)
        raise SystemExit(2)
