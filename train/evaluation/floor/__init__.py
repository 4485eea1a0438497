"""The floor: an outage that no scheduler can get under, not even one that knows the episode in advance.

On the NR link it is the jobs that could not finish even alone (`alone.py`). On the ideal link it is a linear relaxation
on `record_episode`, in which each step can only overcount the jobs that are finished.

1. A job is cut into *grants*, one for each band and slot of its life. A grant brings at most a share of the job (its
   gain) for a share of the band (its cost), and any fraction of it may be taken. Blocked slots bring only what
   `blockage.loss_db` leaves. Beam training is paid in proportion, and blocks count at the rate of the user's best
   ones, as if nobody else wanted them.
   A job that mmWave cannot help needs as many blocks as the best of its whole life would take, in any of its slots.
   The order within an app's queue is ignored. Jobs are shrunk and slots stretched by ten times the simulation's
   tolerance.
2. A job that could not finish with the whole cell to itself is missed.
3. Jobs that fit into airtime which no other job needs are finished. This leaves the optimum as it is, and decides
   most jobs without the solver.
4. The rest fall into *spans* that share no slot. HiGHS maximises the sum of gains, with at most one whole job for each
   job and one whole band for each band and slot.
5. A span's bound is worked out from the solver's prices by weak duality, so it holds whatever the solver's
   tolerances. It is then rounded down to whole jobs.

With the paper's traffic no span leaves its frame, so the floor holds for every frame. With queued traffic it holds for
whole episodes only.
"""

from train.evaluation.floor.bound import check_floor_fits, fewest_missed, floor_of_episodes, jobs_and_hopeless

__all__ = ["check_floor_fits", "fewest_missed", "floor_of_episodes", "jobs_and_hopeless"]
