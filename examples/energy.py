"""A reward that prices energy, and a metric to go with it. From this folder:

python -m train.sb3 --reward energy:priced --out runs/priced
python -m train.evaluate --agents index runs/priced --metrics energy:microwave_asleep
"""

JOBS_PER_JOULE = 20


def priced(observation, info):
    """Both hold a whole batch. The standard reward is the finished jobs over the number of apps."""
    finished = info["finished"]
    return (finished.sum(axis=1) - JOBS_PER_JOULE * info["energy_j"]) / finished.shape[1]


def microwave_asleep(observation, info):
    return info["blocks"].sum(axis=1) == 0
